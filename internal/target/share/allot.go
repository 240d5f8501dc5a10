//go:build unix

package share

import (
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/target/links"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Allotter tells whose each entry is, in one pass over the selection.
type Allotter struct {
	*Job
	cursor *shard.Cursor
	entry  uint64
	named  map[links.Key]struct{}
	inodes map[Spot]uint64
	boot   string
}

// NewAllotter returns nil for no job.
func NewAllotter(j *Job) *Allotter {
	if j == nil {
		return nil
	}
	a := &Allotter{Job: j, cursor: j.Cut.Cursor(), named: map[links.Key]struct{}{}, inodes: map[Spot]uint64{}, boot: machine.Boot()}
	for i, d := range j.Deliveries {
		if a.MayHaveVanished(i + 1) {
			continue
		}
		for _, r := range d.Receipts {
			a.inodes[r.Spot] = r.Inode
		}
	}
	return a
}

// MayHaveVanished tells whether a power cut may have taken what a shard has delivered.
func (a *Allotter) MayHaveVanished(number int) bool {
	unsynced := a.Deliveries[number-1].Unsynced
	return unsynced != "" && unsynced != a.boot
}

// Lot is an entry's number and its parts. A further name of a file has none: it is for the run that finishes the job.
type Lot struct {
	Entry uint64
	Parts []shard.Part // valid until the next Lot is taken
}

// Next takes the next entry.
func (a *Allotter) Next(entry catalog.Entry) Lot {
	lot := Lot{a.entry, a.cursor.Next()}
	if a.entry++; entry.Node.Type == repoadapter.File && entry.Node.Extra.HardLink != nil {
		key := links.KeyOf(entry.Node)
		if _, further := a.named[key]; further {
			lot.Parts = nil
		}
		a.named[key] = struct{}{}
	}
	return lot
}

// Inode returns the one that every part of a split file was delivered to, if there is such a one.
func (a *Allotter) Inode(lot Lot) (inode uint64, agreed bool) {
	for i, part := range lot.Parts {
		other, delivered := a.inodes[Spot{lot.Entry, part.From}]
		if !delivered || i > 0 && other != inode {
			return 0, false
		}
		inode = other
	}
	return inode, true
}
