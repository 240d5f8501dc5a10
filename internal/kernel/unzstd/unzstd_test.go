package unzstd

import (
	"archive/zip"
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/restic-rush/restic-rush/internal/kernel/guardpage"
)

func needKernels(t testing.TB) {
	if !enabled() {
		t.Skip("this processor or build has no zstd kernel")
	}
}

// encoders are restic's, at each of its levels.
func encoders(t testing.TB) (all []*zstd.Encoder) {
	for level := zstd.SpeedFastest; level <= zstd.SpeedBestCompression; level++ {
		e, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderCRC(false),
			zstd.WithWindowSize(512<<10), zstd.WithEncoderConcurrency(1))
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, e)
	}
	return all
}

// sample mixes literals of a skewed alphabet with matches of every length and distance.
func sample(random *rand.Rand, size int) []byte {
	upTo := func(bits int) int { return 1 + random.IntN(1<<random.IntN(bits+1)) }
	alphabet, longest, farthest := upTo(8), 3+random.IntN(15), 1+random.IntN(20)
	var out []byte
	var recent [3]int
	for len(out) < size {
		for range upTo(longest) - min(len(out), 1) {
			out = append(out, byte(random.IntN(1+random.IntN(alphabet))))
		}
		distance := &recent[random.IntN(len(recent))]
		if *distance == 0 || random.IntN(2) == 0 {
			*distance = min(upTo(farthest), len(out))
		}
		for range upTo(longest) + 2 {
			out = append(out, out[len(out)-*distance])
		}
	}
	return out[:size]
}

// guarded runs the kernels with their input and output against pages that fault.
type guarded struct {
	frames  frameDecoder
	in, out []byte
}

const guardedSize = 2 << 20

func newGuarded(t testing.TB) *guarded {
	needKernels(t)
	return &guarded{in: guardpage.New(t, guardedSize), out: guardpage.New(t, guardedSize+Slack)}
}

// decode returns what the kernels make of a frame, which must not depend on where it lies.
func (g *guarded) decode(t testing.TB, frame []byte, size int) (plain []byte, ok bool) {
	t.Helper()
	for side, in := range guardpage.Edges(g.in, len(frame)) {
		copy(in, frame)
		out := guardpage.Edges(g.out, size+Slack)[side][:size]
		fill(out, byte(0x55<<side))
		if accepted := g.frames.decode(out, in); side == 0 {
			plain, ok = slices.Clone(out), accepted
		} else if accepted != ok || ok && !bytes.Equal(out, plain) {
			t.Fatal("the result depends on memory outside the frame")
		}
	}
	return plain, ok
}

func (g *guarded) mustGive(t testing.TB, frame, want []byte) {
	t.Helper()
	if got, ok := g.decode(t, frame, len(want)); !ok || !bytes.Equal(got, want) {
		t.Fatalf("%d bytes from a frame of %d: accepted %v, equal %v", len(want), len(frame), ok, bytes.Equal(got, want))
	}
}

// mustAgree lets the kernels refuse a frame, or be more lenient than the library, but not differ from it.
func (g *guarded) mustAgree(t testing.TB, library *Decoder, frame []byte, size int) (accepted bool) {
	t.Helper()
	got, ok := g.decode(t, frame, size)
	if want := make([]byte, size); ok && library.decodeWithLibrary(want, frame) == nil && !bytes.Equal(got, want) {
		t.Fatalf("the library makes other bytes of %x", frame)
	}
	return ok
}

func TestKernelsTakeWhatResticWrites(t *testing.T) {
	g, random, levels := newGuarded(t), rand.New(rand.NewPCG(1, 1)), encoders(t)
	var sizes []int
	for size := 1; size < 1100; size++ {
		sizes = append(sizes, size, 1+random.IntN(20_000))
	}
	for around := -copyWidth - 1; around <= copyWidth+1; around++ {
		sizes = append(sizes, maxBlock+around, maxBlock+random.IntN(600_000))
	}
	for _, size := range sizes {
		plain := sample(random, size)
		level := random.IntN(len(levels) - 1)
		if random.IntN(20) == 0 {
			level = len(levels) - 1 // It is slow.
		}
		g.mustGive(t, levels[level].EncodeAll(plain, nil), plain)
	}
}

func TestEveryShortPeriodAndLength(t *testing.T) {
	g, random, encoder := newGuarded(t), rand.NewChaCha8([32]byte{}), encoders(t)[1]
	for period := 1; period <= 2*copyWidth+2; period++ {
		var plain []byte
		for length := 4; length <= 4*copyWidth+2; length++ {
			pattern := make([]byte, period)
			_, _ = random.Read(pattern)
			plain = append(plain, bytes.Repeat(pattern, length+1)[:period+length]...)
		}
		g.mustGive(t, encoder.EncodeAll(plain, nil), plain)
	}
}

func goOutput(t testing.TB, args ...string) string {
	out, err := exec.Command("go", args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out))
}

// The library's module has frames from the reference implementation's generator, which uses all of the format.
func TestPublishedFrames(t *testing.T) {
	g := newGuarded(t)
	dir := goOutput(t, "list", "-m", "-f", "{{.Dir}}", "github.com/klauspost/compress")
	archive, err := zip.OpenReader(filepath.Join(dir, "zstd", "testdata", "decoder.zip"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = archive.Close() }()
	names, _ := fs.Glob(archive, "*.zst")
	if len(names) < 50 {
		t.Fatalf("only %d frames", len(names))
	}
	for _, name := range names {
		frame, frameErr := fs.ReadFile(archive, name)
		want, wantErr := fs.ReadFile(archive, strings.TrimSuffix(name, ".zst"))
		if err := errors.Join(frameErr, wantErr); err != nil {
			t.Fatal(err)
		}
		t.Run(name, func(t *testing.T) { g.mustGive(t, frame, want) })
	}
}

func TestDamagedFramesStayInBounds(t *testing.T) {
	g, random, encoder := newGuarded(t), rand.New(rand.NewPCG(2, 2)), encoders(t)[1]
	var library Decoder
	outcomes := map[bool]int{}
	for range 200 {
		size := 20 + random.IntN(1<<random.IntN(15))
		frame := encoder.EncodeAll(sample(random, size), nil)
		for range 100 {
			damaged := slices.Clone(frame)
			damaged[random.IntN(len(damaged))] ^= 1 << random.IntN(8)
			outcomes[g.mustAgree(t, &library, damaged, size)]++
		}
		if _, ok := g.decode(t, frame[:random.IntN(len(frame))], size); ok {
			t.Fatal("a frame that is cut short was accepted")
		}
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("the damage was all of one kind: %v", outcomes)
	}
}

func TestDecodeWithAndWithoutKernels(t *testing.T) {
	encoder, plain := encoders(t)[1], sample(rand.New(rand.NewPCG(3, 3)), 5000)
	frame := encoder.EncodeAll(plain, nil)
	twoFrames := encoder.EncodeAll(plain[100:], encoder.EncodeAll(plain[:100], nil))
	memory := guardpage.New(t, len(plain)+1+Slack)
	var d Decoder
	for _, spare := range []int{0, Slack - 1, Slack} {
		into := func(size int) []byte { return guardpage.Edges(memory, size+spare)[1][:size] }
		for _, f := range [][]byte{frame, twoFrames} {
			got := into(len(plain))
			if clear(got); d.Decode(got, f) != nil || !bytes.Equal(got, plain) {
				t.Errorf("with %d spare bytes, a frame is not decoded", spare)
			}
		}
		if err := d.Decode(into(len(plain)+1), frame); !errors.Is(err, ErrSize) {
			t.Errorf("a short frame gives %v", err)
		}
		if d.Decode(into(len(plain)-1), frame) == nil || d.Decode(into(len(plain)), frame[:len(frame)-1]) == nil {
			t.Error("a long frame, or part of one, is accepted")
		}
	}
}

func FuzzFrame(f *testing.F) {
	g, random := newGuarded(f), rand.New(rand.NewPCG(4, 4))
	for _, encoder := range encoders(f) {
		for _, size := range []uint16{30, 200, 250, 1500, 9000} {
			f.Add(encoder.EncodeAll(sample(random, int(size)), nil), size)
		}
	}
	var library Decoder
	f.Fuzz(func(t *testing.T, frame []byte, size uint16) {
		g.mustAgree(t, &library, frame[:min(len(frame), guardedSize)], int(size))
	})
}

// BenchmarkDecode uses files of the Go installation: the compiler in chunks, and sources one by one.
func BenchmarkDecode(b *testing.B) {
	for _, kind := range []struct{ name, pattern string }{
		{"binary", filepath.Join(goOutput(b, "env", "GOTOOLDIR"), "compile*")},
		{"sources", filepath.Join(goOutput(b, "env", "GOROOT"), "src", "net", "*.go")},
	} {
		const chunkSize = 1500 << 10
		var frames [][]byte
		var sizes []int
		total, encoder := 0, encoders(b)[1]
		names, _ := filepath.Glob(kind.pattern)
		for _, name := range names {
			data, err := os.ReadFile(name)
			if err != nil {
				b.Fatal(err)
			}
			for chunk := range slices.Chunk(data, chunkSize) {
				frames, sizes, total = append(frames, encoder.EncodeAll(chunk, nil)), append(sizes, len(chunk)), total+len(chunk)
			}
		}
		var d Decoder
		buffer := make([]byte, chunkSize+Slack)
		for name, decode := range map[string]func(dst, frame []byte) error{"library": d.decodeWithLibrary, "kernels": d.Decode} {
			b.Run(kind.name+"/"+name, func(b *testing.B) {
				b.SetBytes(int64(total))
				for b.Loop() {
					for i, frame := range frames {
						if err := decode(buffer[:sizes[i]], frame); err != nil {
							b.Fatal(err)
						}
					}
				}
			})
		}
	}
}
