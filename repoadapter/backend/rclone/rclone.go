// Package rclone reads a repository through rclone, which serves the REST
// protocol over HTTP/2 on its standard input and output.
package rclone

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/child"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/login"
	"github.com/restic-rush/restic-rush/repoadapter/backend/rest"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Config says how to run rclone.
type Config struct {
	Remote, Program, Args string
	Timeout               time.Duration // for rclone to start serving
	Warn                  func(string)
}

// NewConfig returns restic's defaults for a remote.
func NewConfig(remote string) Config {
	return Config{Remote: remote, Program: "rclone", Args: "serve restic --stdio --b2-hard-delete", Timeout: time.Minute}
}

type store struct {
	backend.Backend
	command  child.Command
	timeout  time.Duration
	restarts *login.Pacer

	mu     sync.Mutex
	latest *pipe
	unused bool // latest has not been given to the transport
	closed bool
}

// Open starts rclone, which may prompt on the terminal until Open returns. If it ends, it is started again.
func Open(ctx context.Context, c Config) (backend.Backend, error) {
	program, programErr := child.Split(c.Program)
	args, argsErr := child.Split(c.Args)
	if err := cmp.Or(programErr, argsErr); err != nil {
		return nil, fmt.Errorf("rclone.program or rclone.args: %w", err)
	}
	s := &store{command: child.Command{Args: slices.Concat(program, args, []string{c.Remote}), Warn: c.Warn}, timeout: c.Timeout, unused: true}
	s.restarts = login.NewPacer()
	var err error
	if s.latest, err = s.start(ctx); err != nil {
		return nil, err
	}
	base := &http.Transport{
		DialContext: s.dial, MaxConnsPerHost: 1, DisableCompression: true, Protocols: new(http.Protocols),
		HTTP2: &http.HTTP2Config{
			StrictMaxConcurrentRequests: true,
			MaxReceiveBufferPerStream:   1 << 20, // what an idle reader may hold in memory
			MaxReadFrameSize:            256 << 10,
			SendPingTimeout:             time.Minute,
			PingTimeout:                 time.Minute,
		},
	}
	base.Protocols.SetUnencryptedHTTP2(true)
	s.Backend = rest.New(&url.URL{Scheme: "http", Host: "localhost", Path: "/"}, &web.Transport{Base: base})
	return s, nil
}

// start waits for rclone's first byte, since an HTTP/2 server speaks unasked.
func (s *store) start(ctx context.Context) (*pipe, error) {
	if s.timeout > 0 {
		late := fmt.Errorf("%w: rclone did not start serving within %v; see -o rclone.timeout", backend.ErrUnreachable, s.timeout)
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, s.timeout, late)
		defer cancel()
	}
	p := new(pipe)
	_, err := s.command.Start(ctx, func(process *child.Process) error {
		p.Process, p.output = process, bufio.NewReader(process)
		// The first frame is short, so its length begins with a zero.
		first, err := p.output.Peek(1)
		if err == nil && first[0] != 0 {
			return errors.New("its output is not HTTP/2; check -o rclone.args")
		}
		return err
	})
	return p, err
}

func (s *store) dial(ctx context.Context, _, _ string) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, backend.Permanent(net.ErrClosed)
	}
	if !s.unused {
		s.latest.Kill()
		err := s.restarts.Do(ctx, func() error {
			next, err := s.start(ctx)
			if err == nil {
				s.latest = next
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	s.unused = false
	return s.latest, nil
}

func (s *store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.latest.Close()
}

// pipe is a process as a net.Conn. The transport uses no deadlines.
type pipe struct {
	*child.Process
	output *bufio.Reader
}

func (p *pipe) Read(b []byte) (int, error)     { return p.output.Read(b) }
func (*pipe) LocalAddr() net.Addr              { return &net.UnixAddr{Name: "stdio"} }
func (*pipe) RemoteAddr() net.Addr             { return &net.UnixAddr{Name: "rclone"} }
func (*pipe) SetDeadline(time.Time) error      { return os.ErrNoDeadline }
func (*pipe) SetReadDeadline(time.Time) error  { return os.ErrNoDeadline }
func (*pipe) SetWriteDeadline(time.Time) error { return os.ErrNoDeadline }
