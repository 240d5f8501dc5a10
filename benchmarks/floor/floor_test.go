//go:build unix

package floor

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestTheFloorDoesAllTheWork(t *testing.T) {
	made := testrepo.New(t)
	files := testrepo.Files{"a/text": strings.Repeat("text ", 1000), "a/b/noise": string(testrepo.Noise(1, 5<<20)), "zeros": string(make([]byte, 2<<20)), "empty": ""}
	source := files.Write(t, t.TempDir())
	testrepo.Must(t, os.Symlink("a/text", filepath.Join(source, "link")))
	made.Backup(t, source)
	password := testrepo.Files{"password": workload.Password}.Write(t, t.TempDir())
	made.Run(t, "key", "passwd", "--new-password-file", filepath.Join(password, "password"))

	job, err := Load(t.Context(), workload.Repo{Dir: made.Dir, Restic: testrepo.Restic(t)}, nil)
	testrepo.Must(t, err)
	target := t.TempDir()
	p, err := job.Measure(target)
	testrepo.Must(t, err)
	if min(p.Key, p.Read, p.Decrypt, p.Decompress, p.Hash, p.Write) <= 0 {
		t.Errorf("a part was left out: %+v", p)
	}
	files["link"] = files["a/text"]
	for name, content := range files {
		if info, err := os.Stat(filepath.Join(target, name)); err != nil || info.Size() != int64(len(content)) {
			t.Errorf("%s: got %v, %v; want %d bytes", name, info, err, len(content))
		}
	}

	job.recipe.Blobs[0] = job.recipe.Blobs[1]
	if _, err := job.Measure(t.TempDir()); err == nil {
		t.Error("a wrong hash went unnoticed")
	}
}
