package ahead

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const kib, mib = 1 << 10, 1 << 20

// rig is a reader that leaves the tracker time to look ahead before each read.
type rig struct {
	*Tracker
	t       *testing.T
	from    *origin.Origin
	top     *dirs.Dir
	fetched atomic.Int64
	// unforeseen counts the reads whose chunk was not held, and consumed the bytes of the chunks that were read.
	unforeseen int
	consumed   map[repoadapter.ID]int64
}

func newRig(t *testing.T, repo *testrepo.Repo) *rig {
	s := testsession.Open(t, repo.Dir, session.Tuning{})
	ctx, stop := context.WithCancel(t.Context())
	r := &rig{t: t, top: dirs.Top("top", 2, testsession.Find(t, s, "latest").Snapshot), consumed: map[repoadapter.ID]int64{}}
	var err error
	r.from, err = origin.New(ctx, s, 0)
	testrepo.Must(t, err)
	store, err := chunks.New(ctx, r, s.Arena, chunks.Memory{Chunks: 64 * mib, Waited: 8 * mib, Ahead: 16 * mib, Fetches: 2})
	testrepo.Must(t, err)
	r.Tracker = New(ctx, store, dirs.NewCache(ctx, r.from, 8*mib), Options{Memory: 8 * mib})
	t.Cleanup(func() {
		stop()
		r.Close()
		r.listings.Close()
		store.Close()
		r.from.Close()
	})
	return r
}

func (r *rig) Fetch(ctx context.Context, ids []repoadapter.ID, means origin.Means, to origin.Receiver) {
	r.from.Fetch(ctx, ids, means, counter{to, &r.fetched})
}

type counter struct {
	origin.Receiver
	bytes *atomic.Int64
}

func (c counter) Put(i int, data []byte) {
	c.bytes.Add(int64(len(data)))
	c.Receiver.Put(i, data)
}

// files lists the files below a directory in an order, by a plain walk.
func (r *rig) files(d *dirs.Dir, o order) (list []dirs.File) {
	l, err := r.listings.List(d, func(done <-chan struct{}) error { <-done; return nil })
	testrepo.Must(r.t, err)
	var later []dirs.File
	for i := range l.Entries {
		if f := d.At(l, i); f.Type == repoadapter.File && f.Size > 0 {
			list = append(list, f)
		} else if f.Type == repoadapter.Dir && o == mixed {
			list = append(list, r.files(f.Enter(), o)...)
		} else if f.Type == repoadapter.Dir {
			later = append(later, r.files(f.Enter(), o)...)
		}
	}
	return append(list, later...)
}

// settle waits until the windows are whole, and returns their chunks.
func (r *rig) settle() (held []*chunks.Chunk) {
	for r.mu.Lock(); slices.ContainsFunc(r.streams, func(s *stream) bool { return s.growth > 0 }); r.mu.Lock() {
		r.mu.Unlock()
		time.Sleep(20 * time.Microsecond)
	}
	var size int64
	for _, s := range r.streams {
		held, size = append(held, s.current), size+s.size
		for _, it := range s.window {
			held = append(held, it.chunk)
		}
	}
	r.mu.Unlock()
	if size > r.Memory {
		r.t.Fatalf("the windows take %d bytes of %d", size, r.Memory)
	}
	for _, c := range held {
		<-c.Ready()
	}
	return held
}

func (r *rig) read(f dirs.File, from, to uint64) {
	for ; from < min(to, f.Size); from += 128 * kib {
		foreseen := r.settle()
		held := r.Read(f, from, min(from+128*kib, to, f.Size))
		for _, c := range held {
			<-c.Ready()
			if r.consumed[c.ID] = int64(c.Size); !slices.Contains(foreseen, c) {
				r.unforeseen++
			}
		}
		r.store.Release(held...)
	}
}

func (r *rig) readAll(files []dirs.File) {
	for _, f := range files {
		r.read(f, 0, f.Size)
	}
}

func (r *rig) want(unforeseen int, wasted int64) {
	r.t.Helper()
	r.settle()
	waste := r.fetched.Load()
	for _, size := range r.consumed {
		waste -= size
	}
	if r.t.Logf("%d of %d chunks were unforeseen, and %d bytes fetched in vain", r.unforeseen, len(r.consumed), waste); r.unforeseen > unforeseen || waste > wasted {
		r.t.Errorf("want at most %d and %d", unforeseen, wasted)
	}
}

func forgeTree(f *testrepo.Forger, random *rand.Rand, name string, depth int) testrepo.Node {
	var children []testrepo.Node
	for i := range random.IntN(24) {
		if name := fmt.Sprintf("%02d", i); depth > 0 && random.IntN(5) == 0 {
			children = append(children, forgeTree(f, random, name, depth-1))
		} else if random.IntN(20) == 0 {
			children = append(children, f.File(name))
		} else {
			children = append(children, f.File(name, fmt.Sprintf("%8000d", random.Uint64())))
		}
	}
	return f.Dir(name, children...)
}

func TestWalksAreForeseen(t *testing.T) {
	for seed := range uint64(2) {
		repo, random := testrepo.New(t), rand.New(rand.NewPCG(seed, 1))
		forger := repo.Forge(t)
		var nodes []testrepo.Node
		for i := range 8 {
			nodes = append(nodes, forgeTree(forger, random, fmt.Sprint(i), 2))
		}
		forger.Commit(forger.Dir("a", nodes...), forger.Dir("b", forger.File("other", string(testrepo.Noise(1, mib)))))
		walk := func(o order) (*rig, []dirs.File) {
			r := newRig(t, repo)
			files := r.files(r.top, o)
			return r, files[:len(files)-1]
		}
		for _, o := range []order{mixed, filesFirst} {
			r, files := walk(o)
			r.readAll(files)
			r.want(12, 0)
		}

		r, files := walk(mixed)
		for i := 0; i < len(files); i += 3 {
			r.readAll(files[i : i+1])
		}
		r.want(12, int64(len(files))*8000)

		r, files = walk(mixed)
		for range 20 {
			r.readAll(files[random.IntN(len(files)):][:1])
		}
		r.want(20, 256*kib)
	}
}

func TestLargeFiles(t *testing.T) {
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	var nodes []testrepo.Node
	for i := range 4 {
		var parts []string
		for j := range 16 {
			parts = append(parts, string(testrepo.Noise(byte(16*i+j), mib/2)))
		}
		nodes = append(nodes, forger.File(fmt.Sprint(i), parts...))
	}
	forger.Commit(nodes...)
	for name, reader := range map[string]func(*rig, []dirs.File){
		"one": func(r *rig, files []dirs.File) {
			r.readAll(files[:1])
			r.want(4, 0)
		},
		"all": func(r *rig, files []dirs.File) {
			r.readAll(files)
			r.want(5, 0)
		},
		"two side by side": func(r *rig, files []dirs.File) {
			for at := uint64(0); at < 8*mib; at += 128 * kib {
				r.read(files[0], at, at+128*kib)
				r.read(files[1], at, at+128*kib)
			}
			r.want(8, 0)
		},
		"whole after a repair": func(r *rig, files []dirs.File) {
			cut, entry := files[0], *files[0].Entry
			cut.Entry, entry.Parts = &entry, entry.Parts[:4]
			r.read(cut, 0, cut.Readable())
			r.read(files[0], cut.Readable(), files[0].Size)
			r.want(8, 0)
		},
		"the head of each": func(r *rig, files []dirs.File) {
			for _, f := range files {
				r.read(f, 0, mib)
			}
			r.want(8, 0)
		},
		"here and there": func(r *rig, files []dirs.File) {
			random := rand.New(rand.NewPCG(1, 2))
			for range 30 {
				at := random.Uint64N(8 * mib)
				r.read(files[random.IntN(4)], at, at+64*kib)
			}
			r.want(40, 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, repo)
			reader(r, r.files(r.top, mixed))
		})
	}
}
