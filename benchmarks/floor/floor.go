//go:build unix

// Package floor measures the least that a local restore can take on this machine.
//
// It does each part of the work that no restore can leave out, on one core, with
// buffers that stay in the CPU's cache and with nothing else: no JSON, no planning,
// no locks. Spreading the sum evenly over the cores is the best that could be hoped for.
package floor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/internal/kernel/scrypt"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Parts are the times of the unavoidable work.
type Parts struct {
	// Key is the key derivation, which uses all cores itself, and which all else waits for.
	Key time.Duration
	// The others are on one core, for each distinct chunk and tree once.
	Read, Decrypt, Decompress, Hash time.Duration
	// Write is the system calls that make the tree. Chunks of zeros are left as holes.
	Write time.Duration
}

// Total is the floor.
func (p Parts) Total() time.Duration {
	return p.Key + (p.Read+p.Decrypt+p.Decompress+p.Hash+p.Write)/time.Duration(runtime.GOMAXPROCS(0))
}

// Job is a restore of a workload's latest snapshot.
type Job struct {
	dir    string
	key    *polyaes.Key
	index  *repoadapter.Index
	tree   *catalog.Dir
	recipe *repoadapter.Recipe
}

// Load reads the metadata of what the filter selects.
func Load(ctx context.Context, repo workload.Repo, paths *filter.Filter) (job *Job, err error) {
	job = &Job{dir: repo.Dir}
	if job.key, err = repo.Key(ctx); err != nil {
		return nil, err
	}
	s, err := session.Open(ctx, session.Options{
		Repository: repo.Dir, NoLock: true, NoCache: true, Reporter: &progress.Silent{},
		Password: func(int) (string, error) { return workload.Password, nil },
	})
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	selection, err := s.Find(ctx, "latest", repoadapter.SnapshotFilter{})
	if err != nil {
		return nil, err
	}
	found, err := s.Walk(ctx, selection, session.WalkOptions{Filter: paths})
	if err != nil {
		return nil, err
	} else if len(found.Problems) > 0 {
		return nil, found.Problems[0].Err
	}
	if job.index, err = s.Index(); err != nil {
		return nil, err
	}
	blobs := append(found.Content(), found.Root.Node.Subtree)
	for _, entry := range found.Root.All() {
		if entry.Dir != nil {
			blobs = append(blobs, entry.Node.Subtree)
		}
	}
	job.tree, job.recipe = found.Root, job.index.Recipe(blobs)
	return job, nil
}

// Measure does the work once. It leaves files of the right sizes, but not the right content, in the empty directory target.
func (j *Job) Measure(target string) (p Parts, err error) {
	if p.Key, err = deriveKey(j.dir); err != nil {
		return p, err
	}
	zeros, err := j.decode(&p)
	if err != nil {
		return p, err
	}
	p.Write, err = j.write(target, zeros)
	return p, err
}

func deriveKey(dir string) (time.Duration, error) {
	const memory = 128 << 20 // as a restore allows it
	names, _ := filepath.Glob(filepath.Join(dir, "keys", "*"))
	if len(names) == 0 {
		return 0, fmt.Errorf("%s has no key file", dir)
	}
	data, err := os.ReadFile(names[0])
	if err != nil {
		return 0, err
	}
	var k struct {
		N, R, P int
		Salt    []byte
	}
	if err := json.Unmarshal(data, &k); err != nil {
		return 0, err
	}
	start := time.Now()
	_, err = scrypt.Key([]byte(workload.Password), k.Salt, k.N, k.R, k.P, 64, memory)
	return time.Since(start), err
}
