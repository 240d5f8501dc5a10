package multisha

import (
	"crypto/sha256"
	"encoding"
	"encoding/binary"
	"hash"
	"math"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/kernel"
)

// kernels says which kernel hashes how many pending messages.
type kernels struct {
	ni       bool // SHA instructions take up to niLanes at a time
	wideFrom int  // AVX-512 takes this many or more, above the narrow width; 0 for never
}

func (k *kernels) capacity() int {
	if k.wideFrom > 0 {
		return maxLanes
	}
	return k.width(maxLanes)
}

// width returns how many of the pending messages to hash together.
func (k *kernels) width(pending int) int {
	switch {
	case k.wideFrom > 0 && pending >= k.wideFrom:
		return pending
	case k.ni:
		return min(pending, niLanes)
	}
	return 1
}

var fastestKernels = sync.OnceValue(func() *kernels {
	k := &kernels{ni: kernel.Enabled(kernel.SHA256NI)}
	if kernel.Enabled(kernel.SHA256AVX512) {
		k.wideFrom = breakEven(k)
	}
	return k
})

// breakEven times the kernels, for about 0.2 ms, to find how many lanes AVX-512 must fill to beat
// the narrow one. That depends on how a CPU implements both, which no feature flag tells.
func breakEven(narrow *kernels) int {
	const trials, size = 24, 2 << 10
	q := &Queue{kernels: narrow}
	message := make([]byte, size)
	for range maxLanes {
		q.Add(message, 0)
	}
	timeStep := func(width int) time.Duration {
		best := time.Duration(math.MaxInt64)
		for range trials {
			for i := range q.lanes {
				q.lanes[i].hashed = 0
			}
			start := time.Now()
			q.step(q.order[:width])
			best = min(best, time.Since(start))
		}
		return best
	}
	width := narrow.width(maxLanes)
	narrowTime, wideTime := timeStep(width), timeStep(maxLanes)
	if narrowTime <= 0 || wideTime <= 0 { // a coarse clock
		return maxLanes / 2
	}
	return min(max(width*int(wideTime)/int(narrowTime)+1, width+1), maxLanes)
}

// hashAll advances every lane. Idle ones hash a busy lane's data, and the result is never read.
func (q *Queue) hashAll(data *[maxLanes]*byte, size int) {
	for index := range data {
		if data[index] == nil {
			data[index] = data[q.order[0]]
		}
	}
	blocksAVX512(&q.state, data, size)
}

// niOrder is the order in which the SHA instructions keep the state's words.
var niOrder = [8]uint8{5, 4, 1, 0, 7, 6, 3, 2}

type niStates [niLanes][8]uint32

func (q *Queue) hashFew(data *[maxLanes]*byte, indexes []uint8, size int) {
	var states niStates
	var packed [niLanes]*byte
	for stream, index := range indexes {
		packed[stream] = data[index]
		for i, word := range &niOrder {
			states[stream][i] = q.state[word][index]
		}
	}
	switch len(indexes) {
	case 2:
		blocksNI2(&states, &packed, size)
	case 3:
		blocksNI3(&states, &packed, size)
	default:
		blocksNI4(&states, &packed, size)
	}
	for stream, index := range indexes {
		for i, word := range &niOrder {
			q.state[word][index] = states[stream][i]
		}
	}
}

// libraryHash lets the library carry on from a lane's state, through the saved form that package
// hash promises to keep readable: a magic string, the state, a partial block and the length.
type libraryHash struct {
	digest resumableHash
	saved  [len(savedMagic) + sha256.Size + blockSize + 8]byte
}

type resumableHash interface {
	hash.Hash
	encoding.BinaryAppender
	encoding.BinaryUnmarshaler
}

const savedMagic = "sha\x03"

func (q *Queue) hashOne(index uint8, size int) {
	h := &q.library
	if h.digest == nil {
		h.digest = sha256.New().(resumableHash)
	}
	state := q.sum(index)
	words := h.saved[copy(h.saved[:], savedMagic):]
	clear(words[copy(words, state[:]):])
	mustSucceed(h.digest.UnmarshalBinary(h.saved[:]))
	_, _ = h.digest.Write(q.lanes[index].run()[:size])
	saved, err := h.digest.AppendBinary(h.saved[:0])
	mustSucceed(err)
	for word := range q.state {
		q.state[word][index] = binary.BigEndian.Uint32(saved[len(savedMagic)+4*word:])
	}
}

func mustSucceed(err error) {
	if err != nil {
		panic("multisha: crypto/sha256 changed its saved form: " + err.Error())
	}
}
