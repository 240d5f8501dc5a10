package link

import (
	"testing"
	"time"
)

func TestReadsOvertakeEarlierGuesses(t *testing.T) {
	guess, read := &operation{rank: ordinary, ticket: 1}, &operation{rank: ordinary, ticket: 2}
	guess.yieldIfAhead(Ahead(t.Context()))
	read.yieldIfAhead(t.Context())
	w := window{held: map[*request]struct{}{}}
	for _, op := range []*operation{guess, read} {
		w.enqueue(&request{op: op, since: time.Now(), admitted: make(chan struct{})})
	}
	if len(w.queue) != 2 || w.queue[0].op != read {
		t.Error("the guess is still first in the queue")
	}
}
