package link

import "context"

type aheadKey struct{}

// Ahead marks the reads under a context as made on a guess. All others overtake them in the queue.
func Ahead(ctx context.Context) context.Context { return context.WithValue(ctx, aheadKey{}, true) }

// yieldIfAhead gives a guess a ticket later than any that is drawn.
func (op *operation) yieldIfAhead(ctx context.Context) {
	if ctx.Value(aheadKey{}) != nil {
		op.ticket += 1 << 62
	}
}
