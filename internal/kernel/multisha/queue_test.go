package multisha

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/restic-rush/restic-rush/internal/kernel"
	"github.com/restic-rush/restic-rush/internal/kernel/guardpage"
)

// variants holds every mix of kernels that this machine can run.
var variants = func() map[string]*kernels {
	all := map[string]*kernels{"library": {}, "fastest": fastestKernels()}
	ni := kernel.Enabled(kernel.SHA256NI)
	if ni {
		all["ni"] = &kernels{ni: true}
	}
	if kernel.Enabled(kernel.SHA256AVX512) {
		all["avx512"] = &kernels{wideFrom: 2}
		all["mixed"] = &kernels{wideFrom: 6, ni: ni}
	}
	return all
}()

func randomBytes(buffer []byte) []byte {
	_, _ = rand.NewChaCha8([32]byte{}).Read(buffer)
	return buffer
}

// feed hashes the messages as a worker does, with at most limit of them pending.
func feed(q *Queue, messages [][]byte, limit int, done func(int, [32]byte)) {
	for ticket, message := range messages {
		q.Add(message, ticket)
		if q.Full() || q.Len() >= limit {
			q.Advance(done)
		}
	}
	for q.Len() > 0 {
		q.Advance(done)
	}
}

func checkAgainstLibrary(t *testing.T, messages [][]byte, limit int) {
	t.Helper()
	for name, k := range variants {
		reported := map[int]bool{}
		feed(&Queue{kernels: k}, messages, limit, func(ticket int, sum [32]byte) {
			if reported[ticket] || sum != sha256.Sum256(messages[ticket]) {
				t.Fatalf("%s, limit %d: wrong or second sum for %d bytes", name, limit, len(messages[ticket]))
			}
			reported[ticket] = true
		})
		if len(reported) != len(messages) {
			t.Fatalf("%s: %d of %d messages reported", name, len(reported), len(messages))
		}
	}
}

func TestPublishedVectors(t *testing.T) {
	vectors := map[string]string{ // FIPS 180-2, appendix B, and the empty message
		"":    "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
		"abc": "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
		"abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq": "248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1",
		string(bytes.Repeat([]byte("a"), 1e6)):                     "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0",
	}
	for message, want := range vectors {
		messages := slices.Repeat([][]byte{[]byte(message)}, maxLanes)
		for name, k := range variants {
			var got []string
			feed(&Queue{kernels: k}, messages, maxLanes, func(_ int, sum [32]byte) {
				got = append(got, hex.EncodeToString(sum[:]))
			})
			if !slices.Equal(got, slices.Repeat([]string{want}, maxLanes)) {
				t.Errorf("%s, %d bytes: got %v, want %s", name, len(message), got, want)
			}
		}
	}
}

func TestEveryLengthBesideGuardPages(t *testing.T) {
	memory := randomBytes(guardpage.New(t, 2*maxStep))
	var messages [][]byte
	for _, base := range []int{0, maxStep - 2*blockSize} {
		for size := base; size <= base+4*blockSize; size++ {
			edges := guardpage.Edges(memory, size)
			messages = append(messages, edges[:]...)
		}
	}
	for _, limit := range []int{2, 3, 4, maxLanes} {
		checkAgainstLibrary(t, messages, limit)
	}
}

func TestStatesCarryBetweenKernels(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	memory := randomBytes(make([]byte, 1<<19))
	for range 100 {
		messages := make([][]byte, random.IntN(40))
		for i := range messages {
			messages[i] = memory[random.IntN(1<<18):][:random.IntN(1<<random.IntN(19))]
		}
		checkAgainstLibrary(t, messages, 1+random.IntN(maxLanes))
	}
}

func TestNudgesStopShortAndGiveTheSameSums(t *testing.T) {
	data := randomBytes(make([]byte, 5*maxStep))
	messages := [][]byte{data, data[:3], data[7 : 3*maxStep], nil, data[:maxStep], data[1:], data[:maxStep+1]}
	for name, k := range variants {
		q, sums := &Queue{kernels: k}, map[int][32]byte{}
		done := func(ticket int, sum [32]byte) { sums[ticket] = sum }
		for ticket, message := range messages {
			for q.Add(message, ticket); q.Full() && ticket > 0; {
				q.Nudge(done)
			}
			if q.Nudge(done); ticket == 0 && len(sums) > 0 {
				t.Errorf("%s: one nudge hashed a long message whole", name)
			}
		}
		for q.Len() > 0 {
			q.Nudge(done)
		}
		for ticket, message := range messages {
			if sums[ticket] != sha256.Sum256(message) {
				t.Errorf("%s: wrong sum for %d bytes", name, len(message))
			}
		}
	}
}

func TestCallbackMayAdd(t *testing.T) {
	memory := randomBytes(make([]byte, 500))
	var q Queue
	added, right := 0, 0
	refill := func() {
		for ; added < len(memory) && !q.Full(); added++ {
			q.Add(memory[:added], added)
		}
	}
	for refill(); q.Len() > 0; {
		q.Advance(func(ticket int, sum [32]byte) {
			if sum == sha256.Sum256(memory[:ticket]) {
				right++
			}
			refill()
		})
	}
	q.Advance(func(int, [32]byte) { t.Error("an empty queue reported a sum") })
	if right != len(memory) {
		t.Errorf("%d of %d sums are right", right, len(memory))
	}
}

func TestNoAllocation(t *testing.T) {
	var messages [][]byte
	for i := range 40 {
		messages = append(messages, make([]byte, i*i*10))
	}
	for name, k := range variants {
		q := &Queue{kernels: k}
		if n := testing.AllocsPerRun(10, func() { feed(q, messages, maxLanes, func(int, [32]byte) {}) }); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
}

func FuzzQueue(f *testing.F) {
	f.Add(randomBytes(make([]byte, 3000)), []byte{0, 11, 12, 13, 255, 1, 90, 200, 64}, uint8(15))
	f.Fuzz(func(t *testing.T, data, sizes []byte, limit uint8) {
		var messages [][]byte
		for i, size := range sizes {
			rest := data[min(i, len(data)):]
			messages = append(messages, rest[:min(5*int(size)+i%5, len(rest))])
		}
		checkAgainstLibrary(t, messages, 1+int(limit%maxLanes))
	})
}

func BenchmarkQueue(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	workloads := []struct {
		name  string
		total int
		size  func() int
	}{
		{"chunks", 192 << 20, func() int { return 512<<10 + min(int(random.ExpFloat64()*(1<<20)), 7<<20) }},
		{"aligned", 64 << 20, func() int { return 1 << 20 }},
		{"files", 8 << 20, func() int { return int(2048 * math.Exp(1.8*min(random.NormFloat64(), 3))) }},
	}
	for _, workload := range workloads {
		var messages [][]byte
		for rest := randomBytes(make([]byte, workload.total)); len(rest) > 0; {
			size := min(workload.size(), len(rest))
			messages, rest = append(messages, rest[:size]), rest[size:]
		}
		for _, name := range slices.Sorted(maps.Keys(variants)) {
			b.Run(workload.name+"/"+name, func(b *testing.B) {
				q := &Queue{kernels: variants[name]}
				b.SetBytes(int64(workload.total))
				for b.Loop() {
					feed(q, messages, maxLanes, func(int, [32]byte) {})
				}
			})
		}
	}
}
