//go:build linux && !386 && !arm

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// served is a run of a program's mount command.
type served struct {
	*exec.Cmd
	point, latest string
	output        lockedBuffer
	ended         chan struct{}
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(data)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}

func needFUSE(t *testing.T) {
	t.Helper()
	needTool(t, "fusermount3", "fuse3")
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("this account cannot use FUSE: %v", err)
	}
	testrepo.Must(t, err)
	testrepo.Must(t, device.Close())
}

// launch starts a mount. If it still runs when the test ends, Ctrl-C must end it cleanly.
func (p program) launch(t *testing.T, executable, point string, args ...string) *served {
	t.Helper()
	needFUSE(t)
	m := &served{point: point, latest: filepath.Join(point, "snapshots/latest") + "/", ended: make(chan struct{})}
	m.Cmd = exec.Command(executable, append([]string{"mount", point}, args...)...)
	m.Dir, m.Stdout, m.Stderr = "/", &m.output, &m.output
	m.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+p.location, "RESTIC_PASSWORD="+testrepo.Password, "RESTIC_CACHE_DIR="+p.cache)
	if p.unprivileged && os.Geteuid() == 0 {
		m.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	testrepo.Must(t, m.Start())
	go func() {
		defer close(m.ended)
		_ = m.Wait() // The exit code says the same.
	}()
	t.Cleanup(func() {
		if !m.hasEnded() {
			m.stop(t, os.Interrupt)
		}
	})
	return m
}

func (p program) mount(t *testing.T, args ...string) *served {
	t.Helper()
	return p.launch(t, binary, publicDir(t), args...).says(t, "Now serving")
}

func (m *served) hasEnded() bool {
	select {
	case <-m.ended:
		return true
	default:
		return false
	}
}

func (m *served) says(t *testing.T, phrase string) *served {
	t.Helper()
	eventually(t, phrase, func() bool { return m.hasEnded() || strings.Contains(m.output.String(), phrase) })
	if !strings.Contains(m.output.String(), phrase) {
		t.Fatalf("it ended without saying %q:\n%s", phrase, &m.output)
	}
	return m
}

func (m *served) outcome(t *testing.T) outcome {
	t.Helper()
	eventually(t, "the mount's end", m.hasEnded)
	if text := m.output.String(); crash.MatchString(text) || strings.Contains(text, "internal error") {
		t.Fatalf("it crashed:\n%.3000s", text)
	}
	return outcome{code: m.ProcessState.ExitCode(), stderr: m.output.String()}
}

func (m *served) stop(t *testing.T, signal os.Signal) outcome {
	t.Helper()
	testrepo.Must(t, m.Process.Signal(signal))
	o := m.outcome(t).exits(t, 0)
	if m.isMounted(t) {
		t.Errorf("%v left the mount", signal)
	}
	return o
}

func (m *served) isMounted(t *testing.T) bool {
	t.Helper()
	table, err := os.ReadFile("/proc/self/mounts")
	testrepo.Must(t, err)
	return strings.Contains(string(table), " "+m.point+" ")
}
