package scrypt

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	library "golang.org/x/crypto/scrypt"

	"github.com/restic-rush/restic-rush/internal/kernel/guardpage"
)

func TestPublishedVectors(t *testing.T) {
	vectors := []struct { // RFC 7914, section 12
		password, salt string
		cost           cost
		want           string
	}{
		{"", "", cost{16, 1, 1}, "77d6576238657b203b19ca42c18a0497f16b4844e3074ae8dfdffa3fede21442"},
		{"password", "NaCl", cost{1024, 8, 16}, "fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162"},
		{"pleaseletmein", "SodiumChloride", cost{16384, 8, 1}, "7023bdcb3afd7348461c06cd81fd38ebfda8fbba904f8e3ea9b543f6545da1f2"},
	}
	for _, v := range vectors {
		for _, m := range mixers() {
			key, err := derive([]byte(v.password), []byte(v.salt), 32, newPlan(v.cost, m, 2, 8<<20))
			if got := hex.EncodeToString(key); err != nil || got != v.want {
				t.Errorf("%s, %+v: got %s, %v", m.name, v.cost, got, err)
			}
		}
	}
}

func checkAgainstLibrary(t *testing.T, password, salt []byte, c cost, cores int, maxMemory int64) {
	t.Helper()
	want, err := library.Key(password, salt, c.n, c.r, c.p, 64)
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range mixers() {
		pl := newPlan(c, m, cores, maxMemory)
		if got, err := derive(password, salt, len(want), pl); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%+v: got %x, %v, want %x", pl, got, err, want)
		}
	}
}

func TestEveryPlanMatchesLibrary(t *testing.T) {
	for _, c := range []cost{{n: 2, r: 1}, {n: 4, r: 8}, {n: 16, r: 3}, {n: 32, r: 2}} {
		for c.p = 1; c.p <= 13; c.p++ {
			for cores := 1; cores <= 3; cores++ {
				for _, quarters := range []int{0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 64} {
					checkAgainstLibrary(t, []byte("secret"), []byte("salt"), c, cores, int64(quarters*c.n*c.entrySize()/4))
				}
			}
		}
	}
}

func TestKey(t *testing.T) {
	for _, c := range []cost{{32768, 8, 3}, {2, maxVectorR, 2}, {2, maxVectorR + 1, 2}} {
		want, _ := library.Key([]byte("secret"), []byte("salt"), c.n, c.r, c.p, 64)
		got, err := Key([]byte("secret"), []byte("salt"), c.n, c.r, c.p, 64, 64<<20)
		if err != nil || !bytes.Equal(got, want) {
			t.Errorf("%+v: got %x, %v, want %x", c, got, err, want)
		}
	}
}

func TestBadParametersAreRefused(t *testing.T) {
	for _, c := range []cost{
		{0, 8, 1}, {1, 8, 1}, {-2, 8, 1}, {24, 8, 1}, {16, 0, 1}, {16, 8, 0}, {16, -1, -1},
		{16, 1 << 15, 1 << 15}, {math.MaxInt/2 + 1, 1, 1}, {1 << 30, 1 << 20, 1}, {16, math.MaxInt, math.MaxInt},
	} {
		if _, err := Key(nil, nil, c.n, c.r, c.p, 64, 1<<20); err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}

func TestPlansKeepTheirLimits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		c, m := cost{32768, 8, 1 + random.IntN(40)}, mixer{width: 1 << random.IntN(4)}
		cores, maxMemory := 1+random.IntN(16), random.Int64N(512<<20)
		pl := newPlan(c, m, cores, maxMemory)
		next, memory := 0, int64(0)
		for worker := range pl.workers {
			first, end, together := pl.share(worker)
			if first != next || together < 1 || together > m.width || ceilDiv(end-first, together) > pl.passes() {
				t.Fatalf("%+v: worker %d has lanes %d to %d, %d together", pl, worker, first, end, together)
			}
			next, memory = end, memory+int64(together*pl.tableSize())
		}
		if next != c.p || pl.workers > cores || memory > max(maxMemory, 8<<20) {
			t.Fatalf("%+v: %d lanes in %d bytes, given %d cores and %d bytes", pl, next, memory, cores, maxMemory)
		}
	}
}

func TestThinTablesSaveAPass(t *testing.T) {
	if pl := newPlan(cost{32768, 8, 7}, mixer{width: 4}, 2, 128<<20); pl.stride != 2 || pl.passes() != 1 {
		t.Errorf("got %+v, want one pass with every second entry", pl)
	}
}

func TestADoubledMixerIsTakenWhereItPays(t *testing.T) {
	for _, test := range []struct {
		name     string
		p, cores int
		slowdown float64
		want     bool
	}{
		{"it has nothing to add", 4, 2, 0.9, false},
		{"it frees a core at no cost", 6, 2, 1.02, true},
		{"it frees a core, but is slow", 6, 2, 1.5, false},
		{"it is slow, but saves a pass", 6, 1, 1.5, true},
	} {
		c := cost{32768, 8, test.p}
		single, double := newPlan(c, mixer{width: 4}, test.cores, 1<<30), newPlan(c, mixer{width: 8}, test.cores, 1<<30)
		if got := double.beats(single, test.slowdown); got != test.want {
			t.Errorf("%s: got %v", test.name, got)
		}
	}
}

func TestMixersStayInsideTheirBuffers(t *testing.T) {
	const size = 3 * 128
	out, far, other := guardpage.New(t, size), guardpage.New(t, size), guardpage.New(t, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(far)
	for edge := range 2 {
		var s step
		got, want := guardpage.Edges(out, size)[edge], make([]byte, size)
		for i := range maxWidth {
			s.out[i], s.far[i], s.other[i] = &got[0], &guardpage.Edges(far, size)[edge][0], &guardpage.Edges(other, size)[edge][0]
		}
		blockMixGo(&step{out: [maxWidth]*byte{&want[0]}, far: s.far, other: s.other}, size)
		for _, m := range mixers() {
			clear(got)
			if m.blockMix(&s, size); !bytes.Equal(got, want) {
				t.Errorf("%s differs from plain Go", m.name)
			}
		}
	}
}

func FuzzKey(f *testing.F) {
	f.Add([]byte("password"), []byte("salt"), uint8(4), uint8(7), uint8(6), uint8(1), uint16(900))
	f.Fuzz(func(t *testing.T, password, salt []byte, logN, r, p, cores uint8, memory uint16) {
		c := cost{2 << (logN % 6), 1 + int(r%9), 1 + int(p%17)}
		checkAgainstLibrary(t, password, salt, c, 1+int(cores%4), 8*int64(memory))
	})
}

func BenchmarkKey(b *testing.B) {
	for _, p := range []int{3, 7, 12} {
		c := cost{32768, 8, p}
		b.Run(fmt.Sprintf("p=%d/library", p), func(b *testing.B) {
			for b.Loop() {
				_, _ = library.Key(nil, nil, c.n, c.r, c.p, 64)
			}
		})
		for _, m := range mixers() {
			b.Run(fmt.Sprintf("p=%d/%s", p, m.name), func(b *testing.B) {
				for b.Loop() {
					_, _ = derive(nil, nil, 64, newPlan(c, m, runtime.GOMAXPROCS(0), 64<<20))
				}
			})
		}
	}
}
