//go:build unix

package share

import (
	"cmp"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/links"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Allotter tells whose each entry is, in one pass over the selection.
type Allotter struct {
	*Job
	cursor   *shard.Cursor
	entry    uint64
	named    map[links.Key]struct{}
	receipts map[Spot]Receipt
	boot     string
}

// NewAllotter returns nil for no job.
func NewAllotter(j *Job) *Allotter {
	if j == nil {
		return nil
	}
	a := &Allotter{Job: j, cursor: j.Cut.Cursor(), named: map[links.Key]struct{}{}, receipts: map[Spot]Receipt{}, boot: machine.Boot()}
	for i, d := range j.Deliveries {
		if a.MayHaveVanished(i + 1) {
			continue
		}
		for _, r := range d.Receipts {
			a.receipts[r.Spot] = r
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

// ReceiptFor is for a part that is right.
func ReceiptFor(f *content.File) Receipt {
	p, nanoseconds := f.Part, func(t fsops.Time) int64 { return time.Unix(t.Sec, t.Nsec).UnixNano() }
	return Receipt{Spot{p.Entry, p.From}, f.Identity().Inode, nanoseconds(p.Seen), nanoseconds(p.Opened), nanoseconds(p.Closed)}
}

// Left returns the inode that every part of a split file was delivered to, and the change time that the shards left it with.
// They vouch for none if it changed while no shard that has a receipt was writing it: that was somebody else, or a killed shard.
func (a *Allotter) Left(lot Lot) (inode uint64, changed fsops.Time, vouched bool) {
	receipts := make([]Receipt, len(lot.Parts))
	for i, part := range lot.Parts {
		r, delivered := a.receipts[Spot{lot.Entry, part.From}]
		if receipts[i] = r; !delivered || r.Inode != receipts[0].Inode {
			return 0, changed, false
		}
	}
	explained := slices.MinFunc(receipts, func(a, b Receipt) int { return cmp.Compare(a.Seen, b.Seen) }).Seen
	slices.SortFunc(receipts, func(a, b Receipt) int { return cmp.Compare(a.Opened, b.Opened) })
	for _, r := range receipts {
		if r.Opened > explained {
			return 0, changed, false
		}
		explained = max(explained, r.Closed)
	}
	last := time.Unix(0, explained)
	return receipts[0].Inode, fsops.Time{Sec: last.Unix(), Nsec: int64(last.Nanosecond())}, true
}
