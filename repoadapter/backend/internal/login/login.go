// Package login paces the logins of a back end. Servers ban a client that fails many in a short time.
package login

import (
	"context"
	"time"
)

const firstPause, longestPause = time.Second, time.Minute

// Pacer lets one login run at a time, and none for a while after one has failed.
type Pacer struct {
	turn    chan struct{}
	failure error
	pause   time.Duration
	until   time.Time
}

// NewPacer returns a Pacer that has seen no failure.
func NewPacer() *Pacer { return &Pacer{turn: make(chan struct{}, 1)} }

// Do runs login, which must first look whether another has made it needless.
// During a pause it returns the last failure instead.
func (p *Pacer) Do(ctx context.Context, login func() error) error {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if time.Now().Before(p.until) {
		return p.failure
	}
	err := login()
	if err == nil {
		p.pause = 0
	} else if ctx.Err() == nil {
		p.pause = min(max(2*p.pause, firstPause), longestPause)
		p.failure, p.until = err, time.Now().Add(p.pause)
	}
	return err
}
