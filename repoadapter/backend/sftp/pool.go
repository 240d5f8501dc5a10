package sftp

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/child"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/login"
)

const (
	// maxSessions stays under the ten that sshd's MaxStartups and hosted storage commonly allow.
	maxSessions = 8
	// fullLoad readers fill the 2 MiB window of an ssh channel.
	fullLoad = 3
	// Every server takes reads of smallChunk. OpenSSH takes largeChunk since it has the limits extension.
	smallChunk, largeChunk = 32 << 10, 128 << 10
	furtherTimeout         = 15 * time.Second
)

// session is one ssh connection.
type session struct {
	process *child.Process
	client  *sftp.Client
	chunk   int
	load    int // guarded by the pool's mutex
}

// pool shares work among ssh connections, adds some under load, and replaces them when all are lost.
type pool struct {
	first, further child.Command
	ctx            context.Context // ends with the pool
	cancel         context.CancelFunc
	logins         *login.Pacer // of connections that replace the last one
	growth         sync.WaitGroup

	mu       sync.Mutex
	sessions []*session
	limit    int
	growing  bool
	changed  chan struct{} // closed and replaced when a waiter should look again
}

func newPool(first, further child.Command, limit int) *pool {
	p := &pool{first: first, further: further, limit: limit, logins: login.NewPacer(), changed: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

func (p *pool) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	close(p.changed)
	p.changed = make(chan struct{})
}

func (p *pool) connect(ctx context.Context, command child.Command) error {
	s := &session{chunk: smallChunk}
	var err error
	s.process, err = command.Start(ctx, func(process *child.Process) (err error) {
		s.client, err = sftp.NewClientPipe(process, process, sftp.MaxPacketUnchecked(largeChunk))
		return err
	})
	if err != nil {
		return err
	}
	if _, ok := s.client.HasExtension("limits@openssh.com"); ok {
		s.chunk = largeChunk
	}
	p.update(func() {
		if err = p.ctx.Err(); err == nil {
			p.sessions = append(p.sessions, s)
		}
	})
	if err != nil {
		s.process.Kill()
		return backend.Permanent(err)
	}
	go func() {
		_ = s.client.Wait() // The requests that it fails report why.
		p.drop(s)
	}()
	return nil
}

// drop ends a connection that is broken or stalled.
func (p *pool) drop(s *session) {
	p.update(func() { p.sessions = slices.DeleteFunc(p.sessions, func(other *session) bool { return other == s }) })
	if p.ctx.Err() == nil {
		s.process.Kill()
	}
}

// acquire returns the least loaded session. A read stays on its session to its end,
// so reads of packs wait for connections that are being made rather than crowd the first.
func (p *pool) acquire(ctx context.Context, kind backend.Kind) (*session, error) {
	for {
		s, wait := p.pick(kind)
		if s != nil {
			return s, nil
		}
		if wait == nil {
			if err := p.logins.Do(ctx, func() error { return p.reconnect(ctx) }); err != nil {
				return nil, err
			}
			continue
		}
		select {
		case <-wait:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// pick returns a session, or what to wait for, or neither if there is no connection.
func (p *pool) pick(kind backend.Kind) (*session, <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.sessions) == 0 {
		return nil, nil
	}
	s := slices.MinFunc(p.sessions, func(a, b *session) int { return a.load - b.load })
	if kind == backend.Pack && s.load >= fullLoad {
		if missing := p.limit - len(p.sessions); missing > 0 && !p.growing {
			p.growing = true
			p.growth.Go(func() { p.grow(missing) })
		}
		if p.growing {
			return nil, p.changed
		}
	}
	s.load++
	return s, nil
}

func (p *pool) release(s *session) { p.update(func() { s.load-- }) }

func (p *pool) reconnect(ctx context.Context) error {
	p.mu.Lock()
	connected := len(p.sessions) > 0
	p.mu.Unlock()
	if connected || p.ctx.Err() != nil {
		return backend.Permanent(p.ctx.Err())
	}
	if p.further.Args != nil && !child.CanPrompt() {
		return p.connect(ctx, p.further)
	}
	return p.connect(ctx, p.first)
}

// grow makes one connection before the others, so that a server that wants a password sees one failed login.
func (p *pool) grow(count int) {
	add := func() error {
		ctx, cancel := context.WithTimeout(p.ctx, furtherTimeout)
		defer cancel()
		return p.connect(ctx, p.further)
	}
	err := add()
	if err == nil {
		var others errgroup.Group
		for range count - 1 {
			others.Go(add)
		}
		err = others.Wait()
	}
	p.update(func() {
		// If all are gone, it was an outage and not the server's limit.
		if p.growing = false; err != nil && len(p.sessions) > 0 {
			p.limit = len(p.sessions)
		}
	})
}

func (p *pool) close() {
	var sessions []*session
	p.update(func() {
		p.cancel()
		sessions, p.sessions = p.sessions, nil
	})
	for _, s := range sessions {
		p.growth.Go(func() { _ = s.process.Close() })
	}
	p.growth.Wait()
}

// await waits for a request on a session. Replies come in order, so while any bytes arrive it has not stalled.
func (p *pool) await(ctx context.Context, s *session, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	default:
	}
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	for seen := s.process.Received(); ; {
		select {
		case <-done:
			return nil
		case <-ticker.C:
			if now := s.process.Received(); now != seen {
				seen = now
				backend.Progress(ctx)
			}
		case <-ctx.Done():
			if errors.Is(context.Cause(ctx), backend.ErrStalled) {
				p.drop(s)
			}
			return ctx.Err()
		}
	}
}
