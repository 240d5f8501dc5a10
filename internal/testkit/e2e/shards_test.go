//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func shardedFiles() testrepo.Files {
	files := testrepo.Files{"image": noise(0, 12*mib)}
	for i := range 30 {
		files[fmt.Sprintf("dir%d/file%d", i%3, i)] = noise(byte(i+1), 100*kib)
	}
	return files
}

func TestSlurmRunsTheScriptAndQueuesAKilledTaskAgain(t *testing.T) {
	t.Parallel()
	needTool(t, "sbatch", "slurm-client, slurmctld and slurmd")
	needTool(t, "ip", "iproute2")
	namespaces := []string{"--net", "--pid", "--uts", "--mount-proc", "--fork", "--kill-child"}
	if err := exec.Command("unshare", append(namespaces, "true")...).Run(); err != nil && os.Getenv("CI") != "true" {
		t.Skipf("Slurm runs in namespaces of its own, which takes root: %v", err)
	}
	repo, source := backedUp(t, shardedFiles())
	harness, err := filepath.Abs("testdata/slurm.sh")
	testrepo.Must(t, err)
	script, err := filepath.Abs("../../../docs/cluster/restore.sbatch")
	testrepo.Must(t, err)
	// The path of a test's own directory is too long for Slurm's sockets.
	dir, err := os.MkdirTemp("", "slurm")
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, os.RemoveAll(dir)) })

	// A killed task would leave its lock.
	cmd := exec.CommandContext(t.Context(), "unshare", append(namespaces, harness, binary, script, "restore", "latest", "--target", "target", "--no-lock")...)
	cmd.Dir = dir
	cmd.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+repo.Dir, "RESTIC_PASSWORD="+testrepo.Password, "RESTIC_CACHE_DIR="+t.TempDir())
	output, err := cmd.CombinedOutput()
	for phrase, count := range map[string]int{"JobState=COMPLETED": 3, "Restarts=1": 1, "the job is complete": 1} {
		if err != nil || strings.Count(string(output), phrase) != count {
			t.Fatalf("%v; want %q %d times in:\n%s", err, phrase, count, output)
		}
	}
	testrepo.AssertSameTree(t, filepath.Join(dir, "target"), source)

	var status job.Status
	data, err := os.ReadFile(filepath.Join(dir, "status.json"))
	testrepo.Must(t, err)
	testrepo.Must(t, json.Unmarshal(data, &status))
	var attempts []int
	for _, s := range status.Shards {
		attempts = append(attempts, s.Attempts)
	}
	if !status.Complete || !cmp.Equal(attempts, []int{1, 2, 1}) {
		t.Errorf("got %s", data)
	}
}

func TestAnOrdinaryUsersShardsRestoreOverClosedDirectories(t *testing.T) {
	t.Parallel()
	source := shardedFiles().Write(t, t.TempDir())
	testrepo.Must(t, os.Rename(filepath.Join(source, "image"), filepath.Join(source, "dir1/image")))
	testrepo.Must(t, os.Chmod(filepath.Join(source, "dir1/image"), 0o400))
	testrepo.Must(t, os.Chmod(filepath.Join(source, "dir1"), 0o500))
	repo := testrepo.New(t)
	repo.Backup(t, source)
	p, top := on(t, repo), publicDir(t)
	p.unprivileged = true
	testrepo.Must(t, os.Chmod(filepath.Dir(repo.Dir), 0o755))
	testrepo.Must(t, exec.Command("chmod", "-R", "a+rX", repo.Dir).Run())
	target := filepath.Join(top, "target")
	t.Cleanup(func() { _ = exec.Command("chmod", "-R", "u+w", source, target).Run() })
	for round := range 2 {
		var shards []*process
		for i := range 4 {
			shards = append(shards, p.start(t, target, "--no-lock", "--shard", fmt.Sprint(i+1, "/4"), "--job-dir", filepath.Join(top, "job")))
		}
		for _, shard := range shards {
			shard.wait(t).exits(t, 0)
		}
		got, want := testrepo.Survey(t, target), testrepo.Survey(t, source)
		for name, entry := range want {
			if entry.UID, entry.GID = got[name].UID, got[name].GID; len(got) != len(want) || !cmp.Equal(got[name], entry) {
				t.Fatalf("round %d: %s is %+v, want %+v", round, name, got[name], entry)
			}
		}
		for offset := int64(0); offset < 12*mib; offset += 2 * mib {
			testrepo.FlipByte(t, filepath.Join(target, "dir1/image"), offset)
		}
	}
}
