// Package workload builds the repositories that the benchmarks restore from.
//
// Four are made by restic from real files. Those that test scale are written
// directly in restic's format, because backing them up would take too long.
package workload

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
)

// Password opens every workload.
const Password = "bench"

// Workload is a recipe for a repository.
type Workload struct {
	Name string
	// fill adds snapshots to an empty repository. It may use the directory source.
	fill func(ctx context.Context, repo Repo, source string) error
}

// Repo is a workload's repository, and the restic that works on it.
type Repo struct{ Dir, Restic string }

// Ensure returns the workload's repository in dir, which it builds unless it is there.
func (w Workload) Ensure(ctx context.Context, dir, restic string) (Repo, error) {
	repo := Repo{filepath.Join(dir, w.Name), restic}
	if _, err := os.Stat(repo.Dir); !errors.Is(err, fs.ErrNotExist) {
		return repo, err
	}
	work, err := os.MkdirTemp(dir, "building-")
	if err != nil {
		return repo, err
	}
	building, source := Repo{filepath.Join(work, "repo"), restic}, filepath.Join(work, "source")
	if err = os.Mkdir(source, 0o755); err == nil {
		_, err = building.run(ctx, "", "init", "--repository-version", "2")
	}
	if err == nil {
		err = w.fill(ctx, building, source)
	}
	if err == nil {
		err = os.Rename(building.Dir, repo.Dir)
	}
	if err = errors.Join(err, trial.Remove(work)); err != nil {
		return repo, fmt.Errorf("building the workload %s: %w", w.Name, err)
	}
	return repo, nil
}

// Environ is an environment with the password, and none of the user's settings of restic.
func Environ() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "RESTIC_") && !strings.HasPrefix(entry, "RESTIC_RUSH_DISABLE_KERNELS=")
	})
	return append(env, "RESTIC_PASSWORD="+Password)
}

func (r Repo) run(ctx context.Context, dir string, args ...string) ([]byte, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, r.Restic, append([]string{"--quiet", "--no-cache", "--repo", r.Dir}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = dir, Environ(), &stderr
	output, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("restic %s: %w: %s", args[0], err, &stderr)
	}
	return output, nil
}

// Key asks restic for the repository's master key.
func (r Repo) Key(ctx context.Context) (*polyaes.Key, error) {
	output, err := r.run(ctx, "", "cat", "masterkey", "--no-lock")
	if err != nil {
		return nil, err
	}
	var key struct {
		Encrypt []byte
		MAC     struct{ K, R []byte }
	}
	if json.Unmarshal(output, &key) != nil || len(key.Encrypt) != 32 || len(key.MAC.K) != 16 || len(key.MAC.R) != 16 {
		return nil, errors.New("restic printed no master key")
	}
	return polyaes.NewKey([32]byte(key.Encrypt), [16]byte(key.MAC.K), [16]byte(key.MAC.R)), nil
}
