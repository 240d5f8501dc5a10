package origin

import (
	"context"
	"fmt"
	"slices"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Receiver takes the chunks of a fetch, concurrently, each by its place in the list and exactly once.
type Receiver interface {
	// Put delivers verified bytes, which are only valid during the call.
	Put(i int, data []byte)
	Lose(i int, cause error)
}

var errUnindexed = fmt.Errorf("%w: it is no longer in the index", repoadapter.ErrDamaged)

// Means are what the engine may use for a fetch.
type Means struct {
	Memory int64
	Cores  int // 0 for all
}

// Fetch sends chunks through the planner and the engine.
func (o *Origin) Fetch(ctx context.Context, ids []repoadapter.ID, means Means, to Receiver) {
	o.transfers.Add(1)
	defer o.transfers.Add(-1)
	o.fetch(ctx, ids, means, to)
}

func (o *Origin) fetch(ctx context.Context, ids []repoadapter.ID, means Means, to Receiver) {
	f := &fetch{to: to, done: make([]bool, len(ids)), lost: make([]error, len(ids))}
	err := o.persist(ctx, func(v *view) error {
		clear(f.lost)
		options := session.PlanOptions{Memory: means.Memory, Decoders: means.Cores, Ongoing: o.stage, Damaged: func(*repoadapter.BlobError) {}}
		if err := v.session.Transfer(ctx, f.remaining(v.index, ids), options, f); err != nil {
			return err
		} else if i := slices.Index(f.done, false); i >= 0 {
			return f.lost[i]
		}
		return nil
	})
	for i, done := range f.done {
		if done {
			continue
		} else if f.lost[i] != nil && repoadapter.IsDamage(err) {
			to.Lose(i, f.lost[i])
		} else {
			to.Lose(i, err)
		}
	}
}

// fetch is a sink that keeps losses back, since another try may make up for them.
type fetch struct {
	to     Receiver
	done   []bool
	lost   []error
	places []int // in the list, by position in this try
}

func (f *fetch) remaining(ix *repoadapter.Index, ids []repoadapter.ID) (blobs []repoadapter.Blob) {
	f.places = f.places[:0]
	for i, id := range ids {
		if f.done[i] {
			continue
		} else if blob := ix.Data(id); blob == repoadapter.NoBlob {
			f.lost[i] = &repoadapter.BlobError{Blob: id, Err: errUnindexed}
		} else {
			blobs, f.places = append(blobs, blob), append(f.places, i)
		}
	}
	return blobs
}

func (f *fetch) Put(position uint32, data []byte) error {
	f.done[f.places[position]] = true
	f.to.Put(f.places[position], data)
	return nil
}

func (f *fetch) Lose(position uint32, cause error) error {
	f.lost[f.places[position]] = cause
	return nil
}
