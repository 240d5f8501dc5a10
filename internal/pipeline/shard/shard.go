// Package shard cuts a selection into even shares, for machines that work on it side by side.
//
// One pass in tree order gathers the entries, and the chunks of large files, into bundles: about a
// hundred for each shard. What mostly repeats earlier content joins the bundle that has that content,
// so it is downloaded once. The bundles are then dealt out in long stretches, since what a backup met
// together it packed together, and so that entries, download and writing all come out even.
//
// A Cut names entries by their number in tree order, and so holds whatever happens to the index.
// Memory is four bytes of scratch space for each chunk, and otherwise bounded.
package shard

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// MaxCount is the most shards that a job may have.
const MaxCount = 4096

// ID is one shard of a job. Number counts from 1.
type ID struct{ Number, Count int }

func (id ID) String() string { return fmt.Sprintf("%d/%d", id.Number, id.Count) }

// Parse reads "I/N", "auto" for a task of a Slurm array, or "auto/N" for a pod of a Kubernetes Indexed Job.
func Parse(text string, getenv func(string) string) (id ID, err error) {
	number, count, hasCount := strings.Cut(text, "/")
	switch {
	case text == "auto":
		id, err = fromSlurm(getenv)
	case !hasCount:
		err = errSyntax
	case number == "auto":
		id, err = fromIndex(count, getenv)
	default:
		var countErr error
		id.Number, err = natural(number)
		id.Count, countErr = natural(count)
		err = cmp.Or(err, countErr)
	}
	switch {
	case err != nil:
		return ID{}, err
	case id.Count < 1 || id.Count > MaxCount:
		return ID{}, fmt.Errorf("a job has from 1 to %d shards, not %d", MaxCount, id.Count)
	case id.Number < 1 || id.Number > id.Count:
		return ID{}, fmt.Errorf("there is no shard %s: they count from 1 to %d", id, id.Count)
	}
	return id, nil
}

// ParseCount reads a number of shards.
func ParseCount(text string) (int, error) {
	n, err := natural(text)
	if err != nil || n < 1 || n > MaxCount {
		return 0, fmt.Errorf("give a number of shards from 1 to %d", MaxCount)
	}
	return n, nil
}

var errSyntax = errors.New("give I/N such as 2/8, auto in a Slurm array, or auto/N in a Kubernetes Indexed Job")

func natural(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 30)
	if err != nil {
		return 0, errSyntax
	}
	return int(n), nil
}

const (
	slurmTask      = "SLURM_ARRAY_TASK_ID"
	kubernetesTask = "JOB_COMPLETION_INDEX"
)

func variable(name string, getenv func(string) string) (int, error) {
	n, err := natural(getenv(name))
	if err != nil {
		return 0, fmt.Errorf("$%s is %q, where the scheduler would set a number; give the shard as I/N", name, getenv(name))
	}
	return n, nil
}

func fromIndex(count string, getenv func(string) string) (ID, error) {
	n, err := natural(count)
	if err != nil {
		return ID{}, err
	} else if getenv(kubernetesTask) == "" {
		return ID{}, fmt.Errorf("$%s is not set; auto/N needs a Kubernetes Job with completionMode: Indexed, and a Slurm array takes plain auto", kubernetesTask)
	}
	index, err := variable(kubernetesTask, getenv)
	if err == nil && index >= n && n > 0 {
		err = fmt.Errorf("$%s is %d, which is too high for %d shards; N must equal the Job's completions", kubernetesTask, index, n)
	}
	return ID{index + 1, n}, err
}

func fromSlurm(getenv func(string) string) (ID, error) {
	if getenv(slurmTask) == "" {
		return ID{}, fmt.Errorf("$%s is not set; auto needs sbatch --array, and a Kubernetes Indexed Job takes auto/N", slurmTask)
	}
	var first error
	read := func(name string) int {
		n, err := variable("SLURM_ARRAY_TASK_"+name, getenv)
		first = cmp.Or(first, err)
		return n
	}
	task, low, high, count := read("ID"), read("MIN"), read("MAX"), read("COUNT")
	if first != nil {
		return ID{}, first
	}
	// SLURM_ARRAY_TASK_STEP says 1 for a list such as 2,4,6.
	step := 1
	if count > 1 {
		step = max((high-low)/(count-1), 1)
	}
	if low+step*(count-1) != high || task < low || task > high || (task-low)%step != 0 {
		return ID{}, fmt.Errorf("task %d is not one of %d evenly spaced tasks from %d to %d; submit a range such as --array=1-8, or give the shard as I/N",
			task, count, low, high)
	}
	return ID{(task-low)/step + 1, count}, nil
}
