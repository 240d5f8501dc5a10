package cache

import (
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// example makes a recipe of one-byte chunks. "b1" is the chunk at offset 1 of
// container b; a bar only shows the reader where a buffer or a round ends.
func example(containerSize uint32, output string) *recipe.Recipe {
	r := &recipe.Recipe{}
	for _, name := range strings.Fields(strings.ReplaceAll(output, "|", " ")) {
		c := recipe.Chunk{Container: uint32(name[0] - 'a'), Offset: uint32(name[1] - '0'), Stored: 1, Size: 1}
		for int(c.Container) >= len(r.Containers) {
			r.Containers = append(r.Containers, containerSize)
		}
		if !slices.Contains(r.Chunks, c) {
			r.Chunks = append(r.Chunks, c)
		}
		r.Refs = append(r.Refs, uint32(slices.Index(r.Chunks, c)))
	}
	return r
}

func named(t *testing.T, name string) Policy {
	t.Helper()
	policy, err := Lookup(name)
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func TestWorkedExamples(t *testing.T) {
	// Container c fills the rest of a first buffer of 20.
	afterFiller := func(output string) *recipe.Recipe { return example(20, "a0 b0 "+strings.Repeat("c0 ", 18)+output) }
	filled := slices.Clip(append(Loads{0, 1}, slices.Repeat(Loads{2}, 18)...))
	for _, tc := range []struct {
		name   string
		policy Policy
		recipe *recipe.Recipe
		memory int64
		want   Loads
	}{
		{
			// At d0 two bytes must go. Dropping the farthest, b1 and c1, would cost two loads.
			"adaptive gives up one container rather than two far chunks", named(t, "adaptive"),
			example(4, "a0 b0 c0 d0 d1 d2 a1 a2 a3 b1 c1"), 6, Loads{0, 1, 2, 3, 3, 3, 6, 6, 6, 1, 2},
		},
		{
			"adaptive consumes a container larger than memory in parts", named(t, "adaptive"),
			example(5, "a0 a1 a2 a3 a4"), 2, Loads{0, 0, 2, 2, 4},
		},
		{
			// a1 and c1 are inside the two buffers when their containers are read; b1 and the last a0 are not.
			"faa", named(t, "faa"),
			example(2, "a0 b0 | c0 a1 | b1 c1 | a0"), 4, Loads{0, 1, 2, 0, 4, 2, 6},
		},
		{
			// Two containers fit. The hit on a1 makes b the victim of c; then each load evicts the next one needed.
			"container-lru", named(t, "container-lru"),
			example(2, "a0 b0 | a1 c0 | b1 a0 | c1"), 6, Loads{0, 1, 0, 3, 4, 5, 6},
		},
		{
			// Four chunks fit. Container c pushes out a1 and b's other byte, which were never used.
			"chunk-lru", named(t, "chunk-lru"),
			example(2, "a0 b0 | a0 c0 | a0 b0 | a1"), 6, Loads{0, 1, 0, 3, 0, 1, 6},
		},
		{
			"tinylfu keeps all that fits", named(t, "tinylfu"),
			example(2, "a0 b0 | c0 a1 | b1 c1"), 8, Loads{0, 1, 2, 0, 1, 2},
		},
		{
			// A round holds two containers, one in the read buffer, and three chunks. The second keeps b and drops a.
			"dasm", named(t, "dasm"),
			example(2, "a0 b0 a1 | b1 c0 c1 | a0 c0"), 5, Loads{0, 1, 0, 1, 4, 4, 6, 4},
		},
		{
			// Only one container fits. The later one of each round is dropped.
			"dasm does not pay for the container being read", named(t, "dasm"),
			example(4, "a0 b0 a1 | a2 b1 a3"), 7, Loads{0, 1, 0, 0, 4, 0},
		},
		{
			"dasm reads through a container that does not fit", named(t, "dasm"),
			example(9, "a0 a1 a2 | a3 | b0"), 3, Loads{0, 0, 0, 3, 4},
		},
		{
			// At c0 the window is c0 c1 a1, so b goes although a is older.
			"lookahead evicts the fewest future references", named(t, "lookahead"),
			example(2, "a0 b0 | c0 c1 | a1 b1"), 6, Loads{0, 1, 2, 2, 0, 5},
		},
		{
			// One reference is 5% of 20 chunks, so a is cold and a1 goes to the log.
			"lookahead logs a cold victim", named(t, "lookahead"),
			afterFiller("a1 b1 b2"), 80, append(filled, 0, 1, 1),
		},
		{
			"lookahead discards a hot victim", named(t, "lookahead"),
			afterFiller("a1 a2 b1 b2 b3"), 80, append(filled, 20, 20, 1, 1, 1),
		},
		{
			// Six F-chunks and two P-chunks meet in a cache of four: a0 and b0 go, then b3 and a3.
			"fixed alacc evicts P-chunks, then the farthest F-chunks", Shape{1, 1, 3}.Loads,
			example(4, "a0 b0 a0 b0 | b1 a1 b2 a2 | a3 b3 c0 c0 | a0"), 8, Loads{0, 1, 0, 1, 1, 0, 1, 0, 8, 9, 10, 10, 8},
		},
		{
			"fixed alacc keeps P-chunks by recency", Shape{1, 1, 1}.Loads,
			example(4, "a0 a1 a2 a3 | b0 b0 b0 b0 | a3 a0"), 8, Loads{0, 0, 0, 0, 4, 4, 4, 4, 0, 9},
		},
		{
			"fixed alacc never caches a U-chunk", Shape{1, 1, 1}.Loads,
			example(4, "a0 a0 a0 a0 | a1"), 8, Loads{0, 0, 0, 0, 4},
		},
		{
			// The area is 1, 2, 1 and 2 buffers long in turn: the cache is all P-chunks, then has
			// none, then assembly has been effective for three cycles. The last step evicts c1.
			"alacc resizes after each buffer", named(t, "alacc"),
			example(2, "a0 a1 | b0 b1 | c0 d0 | e0 c1"), 4, Loads{0, 0, 2, 2, 4, 5, 6, 7},
		},
	} {
		if got := tc.policy(tc.recipe, tc.memory); !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %v, want %v", tc.name, got, tc.want)
		}
	}
}

func TestNoPolicyPaysForTheSizeInTheOutput(t *testing.T) {
	plain := example(4, "a0 b0 c0 a1 b1 c1 d0 a2 b2 c2 d1 a3 b3 a0 c3 d2")
	compressed := &recipe.Recipe{Containers: plain.Containers, Chunks: slices.Clone(plain.Chunks), Refs: plain.Refs}
	for i := range compressed.Chunks {
		compressed.Chunks[i].Size = 3
	}
	for _, name := range slices.DeleteFunc(Names(), func(name string) bool { return name == "tinylfu" }) {
		if got, want := named(t, name)(compressed, 8), named(t, name)(plain, 8); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestEveryPolicyServesTwoInterleavedContainersThatDoNotBothFit(t *testing.T) {
	r := &recipe.Recipe{Containers: []uint32{101, 101}}
	for i := range uint32(200) {
		r.Chunks = append(r.Chunks, recipe.Chunk{Container: i % 2, Offset: i / 2, Stored: 1, Size: 1})
		r.Refs = append(r.Refs, i)
	}
	for _, name := range Names() {
		if reads := len(slices.Compact(slices.Sorted(slices.Values(named(t, name)(r, 190))))); reads > 6 {
			t.Errorf("%s needs %d reads", name, reads)
		}
	}
}

func TestTinyLFUStaysWithinItsCache(t *testing.T) {
	// Whatever ristretto picks, two bytes of cache cannot bring over more than two of these six.
	loads := tinyLFU(example(2, "a0 b0 | c0 d0 | e0 f0 | a1 b1 | c1 d1 | e1 f1"), 4)
	hits := 0
	for p, load := range loads {
		if load != uint32(p) {
			hits++
		}
	}
	if hits > 2 {
		t.Errorf("loads %v have %d hits", loads, hits)
	}
}

func TestAdaptiveWeighsBytesReadAgain(t *testing.T) {
	// At c0 one byte must go. a0 waits longer than b1, but only a0 would be read twice.
	r := example(2, "a0 b0 c0 c1 b1 a0")
	if got, want := Adaptive(r, 3, Source{}), (Loads{0, 1, 2, 2, 1, 5}); !slices.Equal(got, want) {
		t.Errorf("whole containers: got %v, want %v", got, want)
	}
	if got, want := Adaptive(r, 3, Source{RequestBytes: 1}), (Loads{0, 1, 2, 2, 4, 0}); !slices.Equal(got, want) {
		t.Errorf("ranges: got %v, want %v", got, want)
	}
}

func TestEarlyWritesSpareAChunkWithManyUses(t *testing.T) {
	// At c0 one of a0 and b0 must go. a0 is needed last, but three times.
	got := EarlyWrites(example(1, "a0 b0 c0 b0 a0 a0 a0"), 2)
	if want := []bool{false, false, false, true, false, false, false}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestALACCSizingRules(t *testing.T) {
	start := Shape{Area: 6, Cache: 10, Window: 32}
	for _, tc := range []struct {
		name      string
		from      Shape
		effective int
		cycle     cycleReport
		want      Shape
	}{
		{"assembly effective for longer than the area", start, 6, cycleReport{reads: 2, fBytes: 800, pBytes: 200}, Shape{7, 9, 31}},
		{"not yet for longer", start, 5, cycleReport{reads: 2, fBytes: 800, pBytes: 200}, Shape{6, 10, 31}},
		{"a cache hit ends the run", start, 6, cycleReport{hits: 1, fBytes: 800, pBytes: 200}, Shape{6, 10, 31}},
		{"a third read ends the run", start, 6, cycleReport{reads: 3, fBytes: 800, pBytes: 200}, Shape{6, 10, 31}},
		{"most chunks recur soon", start, 0, cycleReport{chunks: 10, reusedSoon: 9}, Shape{7, 9, 31}},
		{"no P-chunks", start, 0, cycleReport{chunks: 10, reusedSoon: 8, fBytes: 1000}, Shape{5, 11, 31}},
		{"F-chunks grow fast", start, 0, cycleReport{fBytes: 101, pBytes: 899, fAdded: 101}, Shape{5, 11, 31}},
		{"mostly P-chunks, little reuse", start, 0, cycleReport{pBytes: 801, chunks: 200, reused: 1}, Shape{7, 9, 31}},
		{"mostly P-chunks, short window", start, 0, cycleReport{pBytes: 801, chunks: 200, reused: 2}, Shape{7, 9, 36}},
		{"one F-chunk keeps the cache", start, 0, cycleReport{fBytes: 1, pBytes: 999}, Shape{6, 10, 33}},
		{"room for more F-chunks", start, 0, cycleReport{fBytes: 799, pBytes: 201}, Shape{6, 10, 33}},
		{"the area keeps one buffer", Shape{1, 15, 16}, 0, cycleReport{fBytes: 1500}, Shape{1, 15, 16}},
		{"the window has a maximum", Shape{6, 10, 96}, 0, cycleReport{pBytes: 100}, Shape{6, 10, 96}},
	} {
		s := sizer{Shape: tc.from, unit: 100, effective: tc.effective}
		if s.adjust(tc.cycle); s.Shape != tc.want {
			t.Errorf("%s: got %v, want %v", tc.name, s.Shape, tc.want)
		}
	}
}

func TestShapesAreThoseOfThePaper(t *testing.T) {
	shapes := Shapes(example(4<<20, "a0"), 64<<20)
	// Areas of 1 to 15 containers, and windows of 16 to 96.
	if len(shapes) != 15*81 || !slices.Contains(shapes, Shape{4, 12, 56}) {
		t.Errorf("got %d shapes", len(shapes))
	}
	if shapes := Shapes(example(4<<20, "a0"), 1<<40); len(shapes) > 16*81 {
		t.Errorf("got %d shapes for a large memory", len(shapes))
	}
}

func TestUnknownPolicyNamesTheChoices(t *testing.T) {
	if _, err := Lookup("lru"); err == nil || !strings.Contains(err.Error(), "container-lru, chunk-lru") {
		t.Errorf("got %v", err)
	}
}
