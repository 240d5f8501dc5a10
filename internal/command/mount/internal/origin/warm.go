package origin

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

const (
	// A reader that comes during a step shares the link with it, so a step should be short.
	warmStepTime                = time.Second
	leastWarmStep, mostWarmStep = 1 << 20, 256 << 20
	// readersPause is how long readers must have left the link alone.
	readersPause = 50 * time.Millisecond
)

// Warmed says what the stage lacks of a snapshot.
type Warmed struct {
	NoRoom, Damaged int
	Cause           error // of some damage
}

// Warm fills the stage with a part of a snapshot, whenever no reader is being served.
func (o *Origin) Warm(ctx context.Context, find func(*session.Session) (session.Selection, error), memory int64) (w Warmed, err error) {
	if o.stage == nil {
		return w, errors.New("the stage cannot be opened; check --stage-dir")
	}
	ctx = link.Ahead(ctx)
	var ids []repoadapter.ID
	var wants []ssd.Want
	err = o.persist(ctx, func(v *view) (err error) {
		w = Warmed{}
		selection, err := find(v.session)
		if err == nil {
			ids, wants, err = v.wantsOf(ctx, selection, &w)
		}
		return err
	})
	if err != nil {
		return w, err
	}
	toFetch := o.stage.Prefer(wants)
	losses := &losses{}
	for step := int64(leastWarmStep); len(toFetch) > 0; {
		if err := o.yieldToReaders(ctx); err != nil {
			return w, err
		}
		var batch []repoadapter.ID
		for size := int64(0); len(toFetch) > 0 && size < step; toFetch = toFetch[1:] {
			if i := toFetch[0]; !o.stage.Has(&wants[i]) {
				batch, size = append(batch, ids[i]), size+int64(wants[i].Stored)
			}
		}
		began := time.Now()
		o.fetch(ctx, batch, Means{Memory: memory}, losses)
		if err := errors.Join(ctx.Err(), o.stage.Flush()); err != nil {
			return w, err
		}
		if step /= 2; time.Since(began) < warmStepTime {
			step *= 4
		}
		step = min(max(step, leastWarmStep), mostWarmStep)
	}
	for i := range wants {
		if !o.stage.Has(&wants[i]) {
			w.NoRoom++
		}
	}
	w.NoRoom, w.Damaged = max(0, w.NoRoom-losses.count), w.Damaged+losses.count
	if w.Cause == nil {
		w.Cause = losses.cause
	}
	return w, nil
}

// yieldToReaders returns at once unless a reader is being served, and then waits for a pause.
func (o *Origin) yieldToReaders(ctx context.Context) error {
	for o.transfers.Load() > 0 {
		if err := pause(ctx, readersPause); err != nil {
			return err
		}
	}
	return nil
}

// wantsOf lists a selection's distinct chunks, and notes the entries that are known to be damaged.
func (v *view) wantsOf(ctx context.Context, selection session.Selection, w *Warmed) ([]repoadapter.ID, []ssd.Want, error) {
	selected, err := v.session.Select(ctx, selection, catalog.Options{})
	if err != nil {
		return nil, nil, err
	}
	for _, problem := range selected.Problems {
		w.Damaged, w.Cause = w.Damaged+1, problem.Err
	}
	var content []repoadapter.Blob
	for window, err := range selected.Windows(ctx) {
		if err != nil {
			return nil, nil, err
		}
		for _, entry := range window.All() {
			if node := entry.Node; node.Type == repoadapter.File && node.Extra.Missing != nil {
				w.Damaged, w.Cause = w.Damaged+1, node.Extra.Missing
			} else if node.Type == repoadapter.File {
				content = append(content, node.Content...)
			}
		}
	}
	recipe := v.index.Recipe(content)
	ids := make([]repoadapter.ID, len(recipe.Blobs))
	for i, blob := range recipe.Blobs {
		ids[i] = v.index.ID(blob)
	}
	wants, err := v.session.Wants(v.index, recipe)
	return ids, wants, err
}

// losses keeps no data: the engine has verified and staged what reaches it.
type losses struct {
	mu    sync.Mutex
	count int
	cause error
}

func (*losses) Put(int, []byte) {}

func (l *losses) Lose(_ int, cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.count, l.cause = l.count+1, cause
}
