// Package child runs a program, such as ssh or rclone, that carries a protocol on its standard input and output.
package child

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Command says how to start a program.
type Command struct {
	Args []string
	// Unattended keeps the program from the terminal and from graphical prompts.
	Unattended bool
	Warn       func(string) // gets the lines of its standard error, unless it is unattended
}

// CanPrompt tells whether a program could ask the user for a password, on a terminal or in a window.
func CanPrompt() bool {
	terminal, err := os.Open("/dev/tty")
	if err == nil {
		_ = terminal.Close()
	}
	return err == nil || runtime.GOOS == "windows" || os.Getenv("SSH_ASKPASS")+os.Getenv("DISPLAY")+os.Getenv("WAYLAND_DISPLAY") != ""
}

// Process is a running program. Reads come from its output, and writes go to its input.
type Process struct {
	command  Command
	cmd      *exec.Cmd
	in, out  *os.File
	messages messages
	received atomic.Int64
	exited   chan struct{}
}

// Start runs the program and then handshake, during which the program has the terminal for its prompts.
// Afterwards it is out of reach of Ctrl-C, so that a lock can still be removed through it.
func (c Command) Start(ctx context.Context, handshake func(*Process) error) (*Process, error) {
	p := &Process{command: c, cmd: exec.Command(c.Args[0], c.Args[1:]...), exited: make(chan struct{})}
	reclaimTerminal := isolate(p.cmd, c)
	defer reclaimTerminal()
	if err := p.start(); err != nil {
		return nil, backend.Permanent(fmt.Errorf("starting %s: %w", p.name(), err))
	}
	stop := context.AfterFunc(ctx, p.Kill)
	err := handshake(p)
	if !stop() {
		err = context.Cause(ctx)
	} else if err != nil {
		_ = p.Close()
		err = fmt.Errorf("%w: %s ended (%v): %s", backend.ErrUnreachable, p.name(), p.cmd.ProcessState, p.messages.lastOr(err.Error()))
	}
	if err != nil {
		return nil, err
	}
	return p, nil
}

func (p *Process) name() string { return filepath.Base(p.command.Args[0]) }

func (p *Process) start() error {
	// The repository's password is none of the program's business.
	p.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "RESTIC_") })
	if p.command.Unattended {
		p.cmd.Env = append(p.cmd.Env, "SSH_ASKPASS_REQUIRE=never", "DISPLAY=", "WAYLAND_DISPLAY=")
	} else if p.command.Warn != nil {
		p.messages.warn = func(line string) { p.command.Warn(p.name() + ": " + line) }
	}
	theirIn, in, err := os.Pipe()
	if err != nil {
		return err
	}
	out, theirOut, err := os.Pipe()
	if err == nil {
		widen(out)
		// A master connection of ssh outlives the program, and keeps its standard error open.
		p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = theirIn, theirOut, &p.messages, 100*time.Millisecond
		err = p.cmd.Start()
	}
	_, _ = theirIn.Close(), theirOut.Close()
	if err != nil {
		_, _ = in.Close(), out.Close()
		return err
	}
	p.in, p.out = in, out
	go func() {
		_ = p.cmd.Wait() // The state is read from cmd.
		close(p.exited)
	}()
	return nil
}

func (p *Process) Read(b []byte) (int, error) {
	n, err := p.out.Read(b)
	p.received.Add(int64(n))
	return n, err
}

func (p *Process) Write(b []byte) (int, error) { return p.in.Write(b) }

// Received counts the bytes read so far.
func (p *Process) Received() int64 { return p.received.Load() }

// Close ends the program's input and waits for it to exit. One that lingers is killed.
func (p *Process) Close() error {
	_ = p.in.Close()
	if !p.command.Unattended {
		go func() { _, _ = io.Copy(io.Discard, p.out) }()
		select {
		case <-p.exited:
		case <-time.After(time.Second):
		}
	}
	p.Kill()
	<-p.exited
	return nil
}

// Kill ends the program at once, and with it every read and write.
func (p *Process) Kill() {
	_, _, _ = p.cmd.Process.Kill(), p.in.Close(), p.out.Close()
}

// messages splits a program's standard error into lines.
type messages struct {
	warn func(string)

	mu      sync.Mutex
	partial []byte
	last    string
}

const maxLine = 4096

func (m *messages) Write(text []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for piece := range bytes.Lines(text) {
		m.partial = append(m.partial, piece...)
		if !bytes.HasSuffix(piece, []byte("\n")) && len(m.partial) < maxLine {
			break
		}
		if line := string(bytes.TrimSpace(m.partial)); line != "" {
			if m.last = line; m.warn != nil {
				m.warn(line)
			}
		}
		m.partial = m.partial[:0]
	}
	return len(text), nil
}

func (m *messages) lastOr(fallback string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return cmp.Or(string(bytes.TrimSpace(m.partial)), m.last, fallback)
}
