//go:build unix

package atomicfile

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestWriteReplacesThroughALinkAndKeepsTheMode(t *testing.T) {
	dir := t.TempDir()
	report, link := filepath.Join(dir, "report"), filepath.Join(dir, "link")
	testrepo.Must(t, Write(report, []byte("old")))
	testrepo.Must(t, os.Chmod(report, 0o640))
	testrepo.Must(t, os.Symlink("report", link))
	reader, err := os.Open(report)
	testrepo.Must(t, err)
	defer func() { _ = reader.Close() }()

	testrepo.Must(t, Write(link, []byte("new")))

	if seen, _ := io.ReadAll(reader); string(seen) != "old" {
		t.Errorf("an earlier reader sees %q", seen)
	}
	if now, _ := os.ReadFile(report); string(now) != "new" {
		t.Errorf("the file holds %q", now)
	}
	if info, _ := os.Stat(report); info.Mode() != 0o640 {
		t.Errorf("mode %v", info.Mode())
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 {
		t.Errorf("the directory holds %v", entries)
	}
}

func TestWriteFeedsAPipe(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	testrepo.Must(t, syscall.Mkfifo(pipe, 0o600))
	reader, err := os.OpenFile(pipe, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	testrepo.Must(t, err)
	defer func() { _ = reader.Close() }()
	testrepo.Must(t, Write(pipe, []byte("data")))
	if got, _ := io.ReadAll(reader); string(got) != "data" {
		t.Errorf("read %q", got)
	}
}

func TestWriteNamesTheFileThatFailed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "absent", "report.json")
	if err := Write(path, nil); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v", err)
	}
}

func TestLaterOutputFollowsAReportInTheSameLog(t *testing.T) {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	testrepo.Must(t, err)
	stderr := os.Stderr
	os.Stderr = log
	defer func() { os.Stderr = stderr }()

	testrepo.Must(t, Write(log.Name(), []byte("report\n")))
	_, err = log.WriteString("later\n")
	testrepo.Must(t, err)
	testrepo.Must(t, log.Close())

	if got, _ := os.ReadFile(log.Name()); string(got) != "report\nlater\n" {
		t.Errorf("the log holds %q", got)
	}
}

func TestWriteKeepsTheOwnerAndTheGroup(t *testing.T) {
	uid, gid := os.Getuid(), os.Getgid()
	if groups, _ := os.Getgroups(); uid == 0 {
		uid, gid = 4321, 4322
	} else if len(groups) > 0 {
		gid = groups[len(groups)-1]
	}
	report := filepath.Join(t.TempDir(), "report")
	testrepo.Must(t, Write(report, []byte("old")))
	testrepo.Must(t, os.Chown(report, uid, gid))
	testrepo.Must(t, Write(report, []byte("new")))
	info, err := os.Stat(report)
	testrepo.Must(t, err)
	if stat := info.Sys().(*syscall.Stat_t); int(stat.Uid) != uid || int(stat.Gid) != gid {
		t.Errorf("it went from %d:%d to %d:%d", uid, gid, stat.Uid, stat.Gid)
	}
}
