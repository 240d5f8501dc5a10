//go:build unix

package location_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
)

// checkInterrupted breaks something after the first bytes of a read that is longer than any read-ahead.
func checkInterrupted(t *testing.T, l *link.Link, interrupt func()) {
	t.Helper()
	before := l.Stats()
	body, err := l.Open(t.Context(), pack, 0, int64(len(content)))
	must(t, err)
	got := make([]byte, len(content))
	_, err = io.ReadFull(body, got[:1000])
	must(t, err)
	interrupt()
	_, err = io.ReadFull(body, got[1000:])
	must(t, err)
	if stats := l.Stats(); !bytes.Equal(got, content) || stats.Retries == before.Retries || stats.Bytes-before.Bytes != int64(len(content)) {
		t.Errorf("same bytes: %v; counted %+v, then %+v", bytes.Equal(got, content), before, stats)
	}
}

func TestSSHReconnects(t *testing.T) {
	server := sshServer(t)
	s := sftpSiteOn(t, server)
	s.options.StuckTimeout = 2 * time.Second
	l := s.withPack(t)
	checkInterrupted(t, l, server.Sever)
	checkInterrupted(t, l, server.Silence)
	if server.Accepted() < 3 {
		t.Errorf("%d connections", server.Accepted())
	}
}

// holdReads opens more readers than one ssh connection should carry, and then checks them.
func holdReads(t *testing.T, l *link.Link) {
	var bodies []io.ReadCloser
	for i := range 12 {
		body, err := l.Open(t.Context(), pack, int64(i), 100)
		must(t, err)
		bodies = append(bodies, body)
	}
	for i, body := range bodies {
		if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, content[i:i+100]) {
			t.Errorf("reader %d: %d bytes, error %v", i, len(got), err)
		}
	}
}

func TestSSHAddsConnectionsUnderLoad(t *testing.T) {
	server := sshServer(t)
	l := sftpSiteOn(t, server).withPack(t)
	checkRead(t, l, 0, 0)
	if server.Accepted() != 1 {
		t.Errorf("%d connections for one read", server.Accepted())
	}
	holdReads(t, l)
	if n := server.Accepted(); n < 4 || n > 8 {
		t.Errorf("%d connections for 12 reads", n)
	}
}

func script(t *testing.T, text string) string { return "sh '" + writeFile(t, []byte(text)) + "'" }

func sshCommand(server *slownet.SSH) string {
	return fmt.Sprintf("exec ssh %s -p %d 127.0.0.1 -s sftp", server.Args(), server.Port())
}

func TestSSHThatWouldPromptIsTriedOnce(t *testing.T) {
	server := sshServer(t)
	s := sftpSiteOn(t, server)
	refusals := filepath.Join(t.TempDir(), "refusals")
	setenv(t, "RESTIC_PASSWORD=s3cret", "SSH_ASKPASS_REQUIRE=")
	ssh := filepath.Join(t.TempDir(), "ssh")
	must(t, os.WriteFile(ssh, fmt.Appendf(nil, "#!/bin/sh\n"+`[ "$2$SSH_ASKPASS_REQUIRE" = BatchMode=yesnever ] && { echo "no$RESTIC_PASSWORD" >>'%s'; exit 255; }; %s`,
		refusals, sshCommand(server)), 0o700))
	s.options.Extended = map[string]string{"sftp.command": "'" + ssh + "'"}
	l := s.withPack(t)
	holdReads(t, l)
	holdReads(t, l)
	if got, err := os.ReadFile(refusals); err != nil || string(got) != "no\n" || server.Accepted() != 1 {
		t.Errorf("refusals %q (%v), %d connections", got, err, server.Accepted())
	}
}

func TestRcloneIsStartedAgain(t *testing.T) {
	s := rcloneSite(t)
	pidFile := filepath.Join(t.TempDir(), "pid")
	s.options.Extended["rclone.program"] = script(t, fmt.Sprintf(`echo $$ >'%s'; exec rclone "$@"`, pidFile))
	checkInterrupted(t, s.withPack(t), func() {
		text, err := os.ReadFile(pidFile)
		must(t, err)
		pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
		must(t, err)
		must(t, syscall.Kill(pid, syscall.SIGKILL))
	})
}

func TestProgramsThatFailToStart(t *testing.T) {
	for _, test := range []struct {
		repo    string
		options map[string]string
		cause   string
	}{
		{"sftp:host:dir", map[string]string{"sftp.command": script(t, `printf 'Permission\033[2J denied\n' >&2; exit 255`)}, "(exit status 255): Permission [2J denied"},
		{"sftp:host:dir", map[string]string{"sftp.command": "/no/such/program"}, "starting program"},
		{"sftp:host:dir", map[string]string{"sftp.command": "a", "sftp.args": "b"}, "not both"},
		{"rclone:dir", map[string]string{"rclone.program": script(t, "echo Usage")}, "not HTTP/2"},
		{"rclone:dir", map[string]string{"rclone.program": script(t, "exec cat"), "rclone.timeout": "50ms"}, "did not start serving within 50ms"},
	} {
		if _, err := location.Open(t.Context(), test.repo, location.Options{Extended: test.options}); err == nil || !strings.Contains(err.Error(), test.cause) {
			t.Errorf("%v: got %v, want %q", test.options, err, test.cause)
		}
	}
}
