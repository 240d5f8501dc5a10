package backend

import "context"

type progressKey struct{}

// WithProgress has note called whenever a request advances without returning.
func WithProgress(ctx context.Context, note func()) context.Context {
	return context.WithValue(ctx, progressKey{}, note)
}

// Progress tells whoever watches the request that it has not stalled.
func Progress(ctx context.Context) {
	if note, ok := ctx.Value(progressKey{}).(func()); ok {
		note()
	}
}

type newConnectionKey struct{}

// WithNewConnection has note called when a request goes out on a connection that the server has never answered on.
func WithNewConnection(ctx context.Context, note func()) context.Context {
	return context.WithValue(ctx, newConnectionKey{}, note)
}

// NewConnection tells whoever watches the request that it may lie in the server's listen queue.
func NewConnection(ctx context.Context) {
	if note, ok := ctx.Value(newConnectionKey{}).(func()); ok {
		note()
	}
}

type flightKey struct{}

// WithFlight has note told when a try is sent, and when it is over. In between, cancelling it may waste a reply.
func WithFlight(ctx context.Context, note func(inFlight bool)) context.Context {
	return context.WithValue(ctx, flightKey{}, note)
}

// Flight tells whoever asked for the request whether a try is under way.
func Flight(ctx context.Context, inFlight bool) {
	if note, ok := ctx.Value(flightKey{}).(func(bool)); ok {
		note(inFlight)
	}
}
