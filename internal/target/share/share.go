// Package share says what one run does of a restore that is cut into shards.
//
// A shard makes its own entries and the directories that lead to them. Of a split file it writes its
// parts, and leaves a receipt for each. It links, deletes and finishes nothing.
//
// Once all have ended, one more run goes over every entry. It passes over a file that has the snapshot's size and
// mtime, which its shard set last, and has not changed since that shard ended.
// It takes a split file's content as right if all receipts are for that very inode, and account for its change time.
// Anything else it treats as any restore would. So it trusts no record further than the target bears it out.
package share

import (
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
)

// Job is a run's place in such a restore.
type Job struct {
	Dir string // the job directory, which is never changed
	Cut *shard.Cut
	// Shard is the number of the shard whose part is to be written, or 0 to finish the job.
	Shard int
	// Deliveries has every shard's, in order, for finishing.
	Deliveries []Delivery
}

// IsPart tells whether the run is a shard's own part. The job may be nil.
func (j *Job) IsPart() bool { return j != nil && j.Shard != 0 }

// Finishes tells whether the run finishes a job. The job may be nil.
func (j *Job) Finishes() bool { return j != nil && j.Shard == 0 }

// Sharers is the number of runs that share the writing with this one, itself included. Finishing has no share. The job may be nil.
func (j *Job) Sharers() uint64 {
	if j == nil {
		return 1
	} else if j.Finishes() {
		return 0
	}
	return uint64(j.Cut.Count())
}

// HasLost tells whether the repository could not give a shard some of its part. The job may be nil.
func (j *Job) HasLost() bool {
	return j != nil && slices.ContainsFunc(j.Deliveries, func(d Delivery) bool { return d.Lost })
}

// Delivery is what a shard tells the run that finishes the job.
type Delivery struct {
	Failed bool `json:"failed,omitempty"` // some entry is not as asked
	Lost   bool `json:"lost,omitempty"`   // since the repository could not give it
	// KeptLinked is set if it kept a file with several names, whose metadata and other names are yet to be judged.
	KeptLinked bool `json:"kept_linked,omitempty"`
	// Unsynced names the boot of the machine whose memory may hold some of it, unless all is on the disk.
	Unsynced string    `json:"unsynced,omitempty"`
	Receipts []Receipt `json:"receipts,omitempty"`
	// Ended is no earlier than the change time of anything that the shard left.
	Ended time.Time `json:"ended,omitzero"`
}

// Predates tells whether the shard is known to have ended before a change.
func (d *Delivery) Predates(change time.Time) bool {
	return !d.Ended.IsZero() && d.Ended.Before(change)
}

// Receipt says that a part of a split file is right in some inode.
type Receipt struct {
	Spot
	Inode uint64 `json:"inode"`
	// These are change times of the inode, in nanoseconds, so no machine's clock is compared with another's.
	// The part is right unless somebody else has changed the file since Seen. Its shard changed it from Opened to Closed.
	Seen   int64 `json:"seen"`
	Opened int64 `json:"opened"`
	Closed int64 `json:"closed"`
}

// Spot is where a part begins.
type Spot struct {
	Entry uint64 `json:"entry"`
	From  int64  `json:"from"`
}
