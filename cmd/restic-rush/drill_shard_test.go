//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestShardsOfADrillEndWithOneReport(t *testing.T) {
	t.Parallel()
	repo, files := testrepo.New(t), testrepo.Files{}
	for i := range 60 {
		files[fmt.Sprintf("secret-%02d", i)] = string(testrepo.Noise(byte(i), 10_000))
	}
	repo.Backup(t, files.Write(t, t.TempDir()), "--host", "one")
	packs := repo.Files(t, "data")
	repo.Backup(t, testrepo.Files{"other": "text"}.Write(t, t.TempDir()), "--host", "two")

	inShards := func(between func(), args ...string) (whole report.Report) {
		t.Helper()
		dir, file := t.TempDir(), filepath.Join(t.TempDir(), "report.json")
		for i, shard := range []string{"3/3", "1/3", "2/3"} {
			cmd := rush(t, repo, append([]string{"drill", "--group-by", "host", "--shard", shard, "--job-dir", dir, "--report-json", file}, args...)...)
			r := drillReport(t, cmd)
			data, err := os.ReadFile(file)
			if last := i == 2; (err == nil) != last || (r.Shard == "") != last || *r.JobComplete != (last && r.Passed) {
				t.Fatalf("shard %s: the report file gives %v, and the output is %+v", shard, err, r)
			} else if last {
				testrepo.Must(t, json.Unmarshal(data, &whole))
			} else if i == 0 {
				between()
			}
		}
		if err := rush(t, repo, "job", dir).Run(); (err == nil) != whole.Passed {
			t.Errorf("the job command gives %v for %+v", err, whole)
		}
		for name := range testrepo.Survey(t, dir) {
			if data, _ := os.ReadFile(filepath.Join(dir, name)); strings.Contains(string(data), "secret") {
				t.Errorf("%s holds a name: %s", name, data)
			}
		}
		return whole
	}

	alone := drillReport(t, rush(t, repo, "drill", "--group-by", "host"))
	whole := inShards(func() { repo.Backup(t, testrepo.Files{"other": "new text"}.Write(t, t.TempDir()), "--host", "two") })
	if !whole.Passed || whole.Shards != 3 || whole.RepositoryBytes != alone.RepositoryBytes || whole.Packs != alone.Packs || !cmp.Equal(whole.Snapshots, alone.Snapshots) {
		t.Errorf("in shards: %+v\nalone: %+v", whole, alone)
	}
	state := filepath.Join(t.TempDir(), "state")
	for night, want := range []float64{0.5, 1} {
		if s := inShards(func() {}, "--sample", "50%", "--sample-state", state).Sample; s.Covered < want || s.Checked > 0.6 {
			t.Errorf("night %d: got %+v", night, s)
		}
	}

	repo.Change(t, func() {
		for _, pack := range packs {
			if info, _ := os.Stat(pack); info.Size() > 600_000 {
				for offset := int64(5000); offset < 600_000; offset += 100_000 {
					testrepo.FlipByte(t, pack, offset)
				}
			}
		}
	})
	alone = drillReport(t, rush(t, repo, "drill", "--group-by", "host"))
	whole = inShards(func() {})
	if whole.ExitCode != 20 || len(whole.Problems) != 1 || len(whole.Problems[0].Files) != 6 || !cmp.Equal(whole.Problems[0].Files, alone.Problems[0].Files) {
		t.Errorf("in shards: %+v\nalone: %+v", whole.Problems, alone.Problems)
	}
}
