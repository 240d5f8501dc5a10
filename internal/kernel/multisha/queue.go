// Package multisha computes the SHA-256 of many messages at once.
package multisha

import "crypto/sha256"

// Queue hashes many messages at once. The zero value is ready. It is not safe for concurrent use.
type Queue struct {
	message []byte
	ticket  int
	pending int
}

// Add queues a message, which must stay unchanged until its ticket is reported. The queue must not be full.
func (q *Queue) Add(message []byte, ticket int) {
	q.message, q.ticket, q.pending = message, ticket, 1
}

// Full reports whether more messages would not make hashing faster.
func (q *Queue) Full() bool { return q.pending == 1 }

// Len returns the number of pending messages.
func (q *Queue) Len() int { return q.pending }

// Advance hashes until at least one pending message is finished, and reports each that is.
func (q *Queue) Advance(done func(ticket int, sum [32]byte)) {
	if q.pending == 0 {
		return
	}
	sum := sha256.Sum256(q.message)
	q.message, q.pending = nil, 0
	done(q.ticket, sum)
}
