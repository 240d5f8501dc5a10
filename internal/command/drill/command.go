//go:build unix

package drill

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/timespan"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
)

const (
	// commandGrace is how long --run's command has to end once it is told to.
	commandGrace = 5 * time.Second
	// keptOutput is how many of the last bytes that a failed command wrote go into the reports.
	keptOutput = 4096
)

// runCommands leaves out the copies that are known to be wrong.
func (d *drill) runCommands(ctx context.Context, copies []*restored) error {
	ran := 0
	for _, c := range copies {
		if d.Command == "" || len(c.failed) > 0 {
			continue
		}
		ran++
		var last tail
		if err := d.runCommand(ctx, c, &last); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			d.report.Add(report.Command, fmt.Sprintf("--run failed on snapshot %s: %v", c.Snapshot.ID.Short(), err)).Output = last.String()
		}
	}
	if ran > 0 && ran == len(copies) {
		d.report.Checked = append(d.report.Checked, report.Command)
	}
	return nil
}

func (d *drill) runCommand(ctx context.Context, c *restored, last *tail) error {
	if d.CommandTimeout > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, d.CommandTimeout)
		defer cancel()
	}
	shown, done := d.CommandOutput()
	defer done()
	output, drain, err := relay(last, shown)
	if err != nil {
		return err
	}
	defer drain()

	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", d.Command)
	cmd.Dir, cmd.Stdout, cmd.Stderr = c.dir, output, output
	cmd.Env = append(cmd.Environ(), dirEnv+"="+c.dir, snapshotEnv+"="+c.Snapshot.ID.String())
	// In a session of its own it has no terminal to wait at, and what it starts can be ended with it.
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setsid: true}, commandGrace
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM) }
	if err = cmd.Start(); err == nil {
		err = cmd.Wait()
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("it was stopped after %s, which is --run-timeout", timespan.Format(d.CommandTimeout))
	}
	return err
}

// relay returns a pipe that leads to both writers. exec's own would keep a command
// from being over while something that it started has the pipe open.
func relay(last *tail, shown io.Writer) (in *os.File, drain func(), err error) {
	out, in, err := os.Pipe()
	if err != nil {
		return nil, nil, err
	}
	copied := make(chan struct{})
	go func() {
		defer close(copied)
		masked := newMasker(io.MultiWriter(last, shown))
		defer masked.flush()
		_, _ = io.Copy(masked, out)
		masked.flush()
		masked.to = last // A log that is full must not block the command.
		_, _ = io.Copy(masked, out)
	}()
	return in, func() {
		_ = in.Close()
		select {
		case <-copied:
		case <-time.After(commandGrace): // A daemon has left the group, or nobody reads what is shown.
		}
		_ = out.Close()
	}, nil
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	data []byte
	cut  bool
}

func (t *tail) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.data = append(t.data, data...); len(t.data) > keptOutput {
		t.data, t.cut = append(t.data[:0], t.data[len(t.data)-keptOutput:]...), true
	}
	return len(data), nil
}

// String leaves out a first line that was cut, unless it is the only one.
func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	text := strings.TrimRight(string(t.data), "\r\n")
	if _, rest, found := strings.Cut(text, "\n"); t.cut && found {
		return rest
	}
	return text
}
