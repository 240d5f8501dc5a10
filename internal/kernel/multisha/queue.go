// Package multisha computes the SHA-256 of many messages at once.
//
// One SHA-256 is a chain of dependent steps that leaves most of a core idle. A Queue gives each
// pending message a lane, and advances 16 lanes with AVX-512, up to four with interleaved SHA
// instructions, or one with the library, whichever is fastest for the number pending.
package multisha

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
)

const (
	maxLanes  = 16
	niLanes   = 4
	blockSize = sha256.BlockSize
	// maxStep bounds a lane's bytes in one assembly call, which cannot be preempted.
	maxStep = 64 << 10
)

var initialState = [8]uint32{
	0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
}

// Queue hashes many messages at once. The zero value is ready. It is not safe for concurrent use.
type Queue struct {
	state   [8][maxLanes]uint32 // by word, then by lane
	lanes   [maxLanes]lane
	order   [maxLanes]uint8 // the busy lanes, oldest first
	pending int
	busy    uint16 // a bit for each lane
	kernels *kernels
	library libraryHash
}

// lane is a message being hashed: first its whole blocks in place, then its padded end from a copy.
type lane struct {
	message []byte
	ticket  int
	hashed  int // bytes, padding included
	end     [2 * blockSize]byte
}

// Add queues a message, which must stay unchanged until its ticket is reported.
// The queue must not be full.
func (q *Queue) Add(message []byte, ticket int) {
	index := bits.TrailingZeros16(^q.busy)
	l := &q.lanes[index]
	l.message, l.ticket, l.hashed = message, ticket, 0
	l.pad()
	for word, value := range initialState {
		q.state[word][index] = value
	}
	q.busy |= 1 << index
	q.order[q.pending] = uint8(index)
	q.pending++
}

// Full reports whether more messages would not make hashing faster.
func (q *Queue) Full() bool { return q.pending >= q.chosen().capacity() }

// Len returns the number of pending messages.
func (q *Queue) Len() int { return q.pending }

// Advance hashes until at least one pending message is finished, and reports each that is.
// It does nothing on an empty queue. The callback may call Add, but not Advance.
func (q *Queue) Advance(done func(ticket int, sum [32]byte)) {
	if q.pending == 0 {
		return
	}
	width := q.chosen().width(q.pending)
	if oldest := &q.lanes[q.order[0]]; width == 1 && oldest.hashed == 0 {
		sum := sha256.Sum256(oldest.message)
		done(q.remove(0), sum)
		return
	}
	for finished := false; !finished; {
		finished = q.step(q.order[:width])
	}
	q.report(done)
}

// Nudge is Advance for a caller that may soon have more to add: it returns after one short step.
func (q *Queue) Nudge(done func(ticket int, sum [32]byte)) {
	if q.pending == 1 && len(q.lanes[q.order[0]].message) <= maxStep {
		q.Advance(done)
	} else if q.pending > 0 && q.step(q.order[:q.chosen().width(q.pending)]) {
		q.report(done)
	}
}

func (q *Queue) report(done func(ticket int, sum [32]byte)) {
	for position := 0; position < q.pending; {
		if index := q.order[position]; q.lanes[index].finished() {
			sum := q.sum(index)
			done(q.remove(position), sum)
		} else {
			position++
		}
	}
}

func (q *Queue) chosen() *kernels {
	if q.kernels == nil {
		q.kernels = fastestKernels()
	}
	return q.kernels
}

// step hashes the same number of blocks in each of the lanes, and reports whether one is finished.
func (q *Queue) step(indexes []uint8) (finished bool) {
	var data [maxLanes]*byte
	size := maxStep
	for _, index := range indexes {
		run := q.lanes[index].run()
		data[index], size = &run[0], min(size, len(run))
	}
	switch {
	case len(indexes) == 1:
		q.hashOne(indexes[0], size)
	case len(indexes) <= niLanes && q.kernels.ni:
		q.hashFew(&data, indexes, size)
	default:
		q.hashAll(&data, size)
	}
	for _, index := range indexes {
		l := &q.lanes[index]
		l.hashed += size
		finished = finished || l.finished()
	}
	return finished
}

// remove frees the lane at a position of the order and returns its ticket.
func (q *Queue) remove(position int) int {
	index := q.order[position]
	copy(q.order[position:], q.order[position+1:q.pending])
	q.pending--
	q.busy &^= 1 << index
	q.lanes[index].message = nil
	return q.lanes[index].ticket
}

func (q *Queue) sum(index uint8) (sum [32]byte) {
	for word := range q.state {
		binary.BigEndian.PutUint32(sum[4*word:], q.state[word][index])
	}
	return sum
}

func (l *lane) wholeBlocks() int { return len(l.message) &^ (blockSize - 1) }

// paddedSize counts the message, the marker byte and the 8-byte length, rounded up to a block.
func (l *lane) paddedSize() int { return (len(l.message) + 1 + 8 + blockSize - 1) &^ (blockSize - 1) }

func (l *lane) finished() bool { return l.hashed == l.paddedSize() }

func (l *lane) pad() {
	l.end = [len(l.end)]byte{}
	l.end[copy(l.end[:], l.message[l.wholeBlocks():])] = 0x80
	binary.BigEndian.PutUint64(l.end[l.paddedSize()-l.wholeBlocks()-8:], uint64(len(l.message))*8)
}

// run returns the contiguous blocks that come next.
func (l *lane) run() []byte {
	whole := l.wholeBlocks()
	if l.hashed < whole {
		return l.message[l.hashed:whole]
	}
	return l.end[l.hashed-whole : l.paddedSize()-whole]
}
