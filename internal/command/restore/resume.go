//go:build unix

package restore

import (
	"crypto/sha256"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/journal"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// Small files are only noted once a run has lasted this long. Hashing what came before again takes no longer.
	noteSmallAfter = 2 * time.Second
	smallFile      = 1 << 20
	// lastCheckpoint is how long a run that is stopping waits for its sync.
	lastCheckpoint = 2 * time.Second
)

// recovery is a restore's use of the recovery log.
type recovery struct {
	log       *journal.Log // nil if there is none
	device    uint64       // that the sync covers
	started   time.Time
	resumed   atomic.Int64
	stop      chan struct{}
	lastNoted chan struct{}
}

func (r *restorer) openJournal() {
	if r.session.CacheDir == "" || !fsops.CanSync || r.fs.Distant {
		return
	}
	root, _ := r.existing(r.root, ".")
	if root == nil {
		return
	}
	name := r.session.Repo.Blind(sha256.Sum256([]byte(r.root.path))).String()
	r.log, r.device, r.started = journal.Open(filepath.Join(r.session.CacheDir, "recovery", name)), root.Device, time.Now()
	if !r.DryRun {
		r.stop, r.lastNoted = make(chan struct{}), make(chan struct{})
		go r.checkpoints()
	}
}

// closeJournal removes the log of a restore that is whole, and brings that of any other up to date.
func (r *restorer) closeJournal(whole bool) {
	if r.stop == nil {
		return
	}
	if whole {
		r.log.Remove()
	}
	close(r.stop)
	if !whole {
		select {
		case <-r.lastNoted:
		case <-time.After(lastCheckpoint):
		}
		r.log.Close()
	}
}

func (r *restorer) resuming() bool { return r.log != nil && r.log.Unfinished() }

func (r *restorer) journalKey(f *file, inode uint64) journal.File {
	hash := sha256.New()
	for _, blob := range f.node.Content {
		id := r.index.ID(blob)
		hash.Write(id[:])
	}
	var sum repoadapter.ID
	hash.Sum(sum[:0])
	blinded := r.session.Repo.Blind(sum)
	return journal.File{Inode: inode, Content: [16]byte(blinded[:])}
}

func stampOf(s *fsops.Stat) journal.Stamp {
	return journal.Stamp{Sec: s.ChangeTime.Sec, Nsec: uint32(s.ChangeTime.Nsec)}
}

// trustJournal marks the chunks that an interrupted run made durable, if the file has not changed since.
func (r *restorer) trustJournal(f *file) {
	s := f.old.stat
	if !r.resuming() || s.Device != r.device {
		return
	}
	for _, chunks := range r.log.Durable(r.journalKey(f, s.Inode), stampOf(s)) {
		for i := int(chunks.From); i < min(int(chunks.To), len(f.old.matches)); i++ {
			if !f.old.matches[i] {
				f.old.matches[i] = true
				r.resumed.Add(int64(r.index.Locate(f.node.Content[i]).Size))
			}
		}
	}
}

// startNoting has a file of several chunks noted chunk by chunk, beginning with those that it already had.
func (r *restorer) startNoting(f *file, fd int) {
	if r.log == nil || len(f.node.Content) < 2 || f.output.identity.Device != r.device {
		return
	}
	key := r.journalKey(f, f.output.identity.Inode)
	f.output.noted = &key
	if !f.inPlace || r.trustsMtime(f) {
		return
	}
	for chunk, matches := range f.old.matches {
		if matches {
			r.noteChunk(f, fd, uint32(chunk))
		}
	}
}

func (r *restorer) noteChunk(f *file, fd int, chunk uint32) {
	if f.output.noted == nil {
		return
	}
	r.log.Part(*f.output.noted, journal.Range{From: chunk, To: chunk + 1}, func() journal.Stamp {
		s, _ := fsops.Fstat(fd) // A wrong stamp only costs hashing.
		return stampOf(&s)
	})
}

func (r *restorer) worthNoting(f *file) bool {
	return r.log != nil && f.size > 0 && (f.size >= smallFile || r.resuming() || time.Since(r.started) >= noteSmallAfter) && !r.trustsMtime(f)
}

// noteWhole notes a file whose every chunk has been verified.
func (r *restorer) noteWhole(f *file, at int) {
	if !r.worthNoting(f) {
		return
	}
	if s, err := fsops.Lstat(at, f.node.Name); err == nil {
		r.noteWholeAs(f, &s)
	}
}

func (r *restorer) noteWholeAs(f *file, s *fsops.Stat) {
	if s.Device == r.device {
		r.log.Whole(r.journalKey(f, s.Inode), uint32(len(f.node.Content)), stampOf(s))
	}
}
