// Package origin is the repository as a mount reads it: by the IDs of chunks and trees, for as
// long as it takes. It waits out an outage, and loads the index again before it believes a loss,
// since a prune may only have moved the data.
package origin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/ssd"
)

// outagePause comes on top of the link's own patience.
const outagePause = time.Second

// Origin is safe for concurrent use.
type Origin struct {
	ctx        context.Context
	treeMemory int64
	stage      *ssd.Ongoing // nil without one
	current    atomic.Pointer[view]
	transfers  atomic.Int32 // under way for readers
	waiting    atomic.Int32 // for the end of an outage

	renewing chan struct{} // a lock that can be given up on
	renewed  time.Time     // when the last renewal began
	closing  sync.WaitGroup
}

// view is the repository under one index.
type view struct {
	session *session.Session
	index   *repoadapter.Index
	trees   *repoadapter.Trees
	loads   sync.RWMutex // shared by the users of trees
	retired bool
}

// New waits for the index. ctx bounds all work, and treeMemory the packs of trees that are held.
func New(ctx context.Context, s *session.Session, treeMemory int64) (*Origin, error) {
	o := &Origin{ctx: ctx, treeMemory: treeMemory, renewing: make(chan struct{}, 1)}
	if s.Stage != nil {
		o.stage = s.Stage.Ongoing()
	}
	return o, o.adopt(s)
}

func (o *Origin) adopt(s *session.Session) error {
	ix, err := s.Index()
	if err != nil {
		return err
	}
	ix.ExpectRenewal()
	for _, damage := range ix.Damaged {
		s.Reporter.Warn(fmt.Sprintf("%v; going on without it; `restic repair index` rebuilds it", damage))
	}
	// restic fetches every pack of trees whole, so a sweep costs no more than it does.
	options := repoadapter.TreeOptions{Sweep: s.Link.Profile().Remote, Memory: o.treeMemory}
	if old := o.current.Swap(&view{session: s, index: ix, trees: s.Repo.Trees(o.ctx, ix, options)}); old != nil {
		o.closing.Go(old.retire)
	}
	return nil
}

func (v *view) retire() {
	v.loads.Lock()
	defer v.loads.Unlock()
	v.retired = true
	v.trees.Close()
}

// Close must follow the end of all other calls.
func (o *Origin) Close() {
	o.current.Load().retire()
	o.closing.Wait()
}

// Renew makes sure that the index is no older than this call.
func (o *Origin) Renew(ctx context.Context) error {
	asked := time.Now()
	select {
	case o.renewing <- struct{}{}:
		defer func() { <-o.renewing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if o.renewed.After(asked) {
		return nil
	}
	began, old := time.Now(), o.current.Load().session
	s, err := old.Renewed(ctx)
	if err == nil && s != old {
		err = o.adopt(s)
	}
	if err == nil {
		o.renewed = began
	}
	return err
}

// persist repeats try through an outage, and after damage if there is a newer index.
func (o *Origin) persist(ctx context.Context, try func(*view) error) error {
	for waits := false; ; {
		v := o.current.Load()
		err := try(v)
		if repoadapter.IsDamage(err) {
			if renewal := o.Renew(ctx); renewal != nil && !repoadapter.IsDamage(renewal) {
				err = renewal
			}
		}
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case o.current.Load() != v:
		case errors.Is(err, backend.ErrUnreachable):
			if !waits {
				waits = true
				defer o.waiting.Add(-1)
				if o.waiting.Add(1) == 1 {
					v.session.Reporter.Warn(fmt.Sprintf("%v; readers wait until the repository is back", err))
				}
			}
			if err := pause(ctx, outagePause); err != nil {
				return err
			}
		default:
			return err
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Tree is a directory as stored, with the index that its blobs refer to.
type Tree struct {
	Nodes    []repoadapter.Node
	Statuses []repoadapter.Status
	Index    *repoadapter.Index
}

var errRetired = errors.New("the index has been replaced")

// incomplete is about a sound tree with a file that a newer index may know better.
type incomplete struct{ error }

func (e incomplete) Unwrap() error { return e.error }

func lacksContent(n repoadapter.Node) bool {
	return n.Type == repoadapter.File && n.Extra.Missing != nil
}

// Tree loads and verifies a directory.
func (o *Origin) Tree(ctx context.Context, id repoadapter.ID) (t Tree, err error) {
	err = o.persist(ctx, func(v *view) (err error) {
		v.loads.RLock()
		defer v.loads.RUnlock()
		if v.retired {
			return errRetired
		}
		t.Index = v.index
		t.Nodes, t.Statuses, err = v.trees.LoadWithStatus(ctx, v.index.Root(&repoadapter.Snapshot{Tree: id}))
		if i := slices.IndexFunc(t.Nodes, lacksContent); err == nil && i >= 0 {
			return incomplete{t.Nodes[i].Extra.Missing}
		}
		return err
	})
	if errors.As(err, &incomplete{}) {
		err = nil
	}
	return t, err
}
