//go:build unix

// Package recovery keeps on the disk what a later run must know of this one.
//
// Markers say which entries are being changed in place, so that no shortcut trusts them.
// The Log says since when the target is unfinished, and saves hashing what is known to be durable.
// Volumes make data durable; once that has failed, nothing more is vouched for.
package recovery

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/journal"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// Small files are only noted once a run has lasted this long. Hashing what came before again takes no longer.
	noteSmallAfter = 2 * time.Second
	smallFile      = 1 << 20
	// lastCheckpoint is how long a run that is stopping waits for its sync.
	lastCheckpoint = 2 * time.Second
)

// Shelf is the part of the cache directory that holds what cannot be kept in the target.
type Shelf struct {
	CacheDir string // empty if there is none
	Blind    func(repoadapter.ID) repoadapter.ID
}

func (s Shelf) dir() string { return filepath.Join(s.CacheDir, "recovery") }

func (s Shelf) nameFor(path string) string { return s.Blind(sha256.Sum256([]byte(path))).String() }

// Log is a restore's use of the recovery log. Where there can be none, it knows and notes nothing.
type Log struct {
	shelf   Shelf
	index   *repoadapter.Index
	volumes *Volumes
	tally   *tally.Tally

	journal    *journal.Log // nil if there is none
	earlier    journal.Runs
	unfinished bool
	started    time.Time
	firstStamp fsops.Time
	smallNoted atomic.Int64
	kept       bool
	noting     bool
	stop       chan bool // told whether a last checkpoint is wanted
	stopped    chan struct{}
}

// OpenLog reads what earlier runs left for a target.
func OpenLog(tree *place.Tree, shelf Shelf, index *repoadapter.Index, volumes *Volumes, t *tally.Tally) *Log {
	l := &Log{shelf: shelf, index: index, volumes: volumes, tally: t, started: time.Now(), firstStamp: fsops.EarliestStamp()}
	if shelf.CacheDir != "" && !tree.Absent && fsops.CanSync && !tree.Kind.Distant {
		l.journal = journal.Open(filepath.Join(shelf.dir(), shelf.nameFor(tree.Root.Name())))
		l.earlier, l.unfinished = l.journal.Unfinished()
	}
	return l
}

// Begin must come before any change of the target. In the open, files are made under their own names.
func (l *Log) Begin(inTheOpen bool) {
	if l.journal == nil {
		return
	}
	if err := l.journal.Begin(journal.Runs{Since: stampOf(l.firstStamp), InTheOpen: inTheOpen}); err != nil {
		l.giveUp(err)
		return
	}
	l.noting, l.stop, l.stopped = true, make(chan bool, 1), make(chan struct{})
	go l.checkpoints()
}

func (l *Log) giveUp(err error) {
	l.tally.Reporter.Note(fmt.Sprintf("going on without a recovery log: %v", err))
}

// Keep has End leave the log of a whole run too, since other shards have yet to end.
func (l *Log) Keep() { l.kept = true }

// End removes the log of a restore that is whole, and brings that of any other up to date.
// A whole one waits for a sync that is under way, since that may yet fail.
func (l *Log) End(whole bool) {
	if l.stop == nil {
		return
	}
	l.stop <- !whole
	if whole {
		<-l.stopped
	} else {
		select {
		case <-l.stopped:
		case <-time.After(lastCheckpoint):
		}
	}
	if l.stop = nil; whole && !l.kept && l.volumes.Err() == nil {
		l.journal.Remove()
	} else {
		l.journal.Close()
	}
}

func stampOf(t fsops.Time) journal.Stamp { return journal.Stamp{Sec: t.Sec, Nsec: uint32(t.Nsec)} }

// Touched tells whether something has changed since a run began that did not finish.
func (l *Log) Touched(s *fsops.Stat) bool {
	return l.unfinished && !stampOf(s.ChangeTime).Before(l.earlier.Since)
}

// MayBeHalfMade tells whether, moreover, such a run made entries under their own names.
func (l *Log) MayBeHalfMade(s *fsops.Stat) bool { return l.earlier.InTheOpen && l.Touched(s) }

// KnowsStart tells whether Touched can tell anything apart.
func (l *Log) KnowsStart() bool { return l.earlier.Since != journal.Stamp{} }

func (l *Log) key(node *repoadapter.Node, inode uint64) journal.File {
	hash := sha256.New()
	for _, blob := range node.Content {
		id := l.index.ID(blob)
		hash.Write(id[:])
	}
	var sum repoadapter.ID
	hash.Sum(sum[:0])
	blinded := l.shelf.Blind(sum)
	return journal.File{Inode: inode, Content: [16]byte(blinded[:])}
}

// Durable returns the chunks that an interrupted run made durable, if the file has not changed since.
func (l *Log) Durable(node *repoadapter.Node, s *fsops.Stat) []journal.Range {
	if !l.unfinished || !l.volumes.Covers(s.Device) {
		return nil
	}
	return l.journal.Durable(l.key(node, s.Inode), stampOf(s.ChangeTime))
}

// Mentions tells whether an interrupted run had this content in this very file, whatever has happened to it since.
func (l *Log) Mentions(node *repoadapter.Node, s *fsops.Stat) bool {
	return l.unfinished && l.journal.Mentions(l.key(node, s.Inode))
}

// WorthNoting tells whether a whole file of this size should go to NoteWhole.
func (l *Log) WorthNoting(size int64) bool {
	if !l.noting || size == 0 {
		return false
	}
	return size >= smallFile || l.smallNoted.Load() < journal.MostRecords/2 && (l.unfinished || time.Since(l.started) >= noteSmallAfter)
}

// NoteWhole notes a file whose every chunk has been verified.
func (l *Log) NoteWhole(node *repoadapter.Node, s *fsops.Stat) {
	if s.Size < smallFile {
		l.smallNoted.Add(1)
	}
	if l.volumes.Covers(s.Device) {
		l.journal.Whole(l.key(node, s.Inode), uint32(len(node.Content)), stampOf(s.ChangeTime))
	}
}

// Parts notes one file chunk by chunk. A nil one notes nothing.
type Parts struct {
	journal *journal.Log
	key     journal.File
}

// Parts is for a file that is about to be written.
func (l *Log) Parts(node *repoadapter.Node, file fsops.Identity) *Parts {
	if !l.noting || len(node.Content) < 2 || !l.volumes.Covers(file.Device) {
		return nil
	}
	return &Parts{l.journal, l.key(node, file.Inode)}
}

// Note says that a chunk is right, and that only our own writes have brought the change time to this.
func (p *Parts) Note(chunk uint32, changed fsops.Time) {
	if p != nil {
		p.journal.Part(p.key, journal.Range{From: chunk, To: chunk + 1}, stampOf(changed))
	}
}

// Void takes back all that was noted.
func (p *Parts) Void() {
	if p != nil {
		p.journal.Void(p.key)
	}
}
