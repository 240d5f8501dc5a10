//go:build unix

package restore

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

var errNoLeader = errors.New("it is a hard link of a file that could not be restored")

// chooseLeaders picks, for each inode of the snapshot, the name that gets the content.
func (r *restorer) chooseLeaders() {
	leaders := map[repoadapter.Inode]*file{}
	for _, f := range r.files {
		var leader *file
		if inode := f.node.Extra.HardLink; inode != nil && f.state != failed {
			// Inode numbers can repeat within one backup; content does not lie.
			if leader = leaders[*inode]; leader != nil && !slices.Equal(leader.node.Content, f.node.Content) {
				leader = nil
			}
			if leader == nil || leader.state == kept && f.state == wanted && !r.keptIsRight(leader) {
				leader, leaders[*inode] = nil, f
			}
		}
		if f.leader = leader; leader != nil {
			f.size = 0
			r.counters.FilesTotal.Add(1)
		}
		if f.state == kept {
			r.skipped(f.dir, f.node.Name, f.size)
		}
	}
}

// keptIsRight tells whether a file that --overwrite keeps has the snapshot's content.
func (r *restorer) keptIsRight(f *file) bool {
	if !f.obstacle.IsRegular() || f.obstacle.Size != f.size || f.node.Extra.Missing != nil {
		return false
	}
	fd, err := r.openSame(f.dir, f.node.Name, f.obstacle.Identity, fsops.OpenRead)
	if err != nil {
		return false
	}
	defer func() { _ = fsops.Close(fd) }()
	for n := range r.places(f) {
		hash := sha256.New()
		_, err := io.Copy(hash, io.NewSectionReader(fsops.Reader(fd), n.offset, int64(r.index.Locate(n.blob()).Size)))
		if err != nil || repoadapter.ID(hash.Sum(nil)) != r.index.ID(n.blob()) {
			return false
		}
	}
	return true
}

func (r *restorer) linkFollowers(ctx context.Context) error {
	var followers []*file
	for _, f := range r.files {
		if f.leader != nil && f.state == wanted {
			followers = append(followers, f)
		}
	}
	return forEach(ctx, r.workers, followers, func(f *file) error {
		err := r.link(f)
		if err == nil {
			r.done(progress.OtherRestored, f.dir, f.node.Name, 0)
		}
		return r.reportOrStop(f.dir, f.node.Name, err)
	})
}

func (r *restorer) link(f *file) error {
	leader := f.leader
	if leader.state == failed {
		return errNoLeader
	} else if r.DryRun {
		return nil
	}
	return r.in(leader.dir, func(from int) error {
		s, err := fsops.Lstat(from, leader.node.Name)
		if err != nil || f.obstacle != nil && f.obstacle.Identity == s.Identity {
			return err
		}
		return r.in(f.dir, func(at int) error {
			if f.obstacle == nil {
				return explainExists(fsops.Link(from, leader.node.Name, at, f.node.Name))
			}
			temporary := f.dir.temporaryName(f.node.Name)
			if err := fsops.Link(from, leader.node.Name, at, temporary); err != nil {
				return err
			}
			return r.moveIntoPlace(f.dir, at, temporary, f.node.Name, f.obstacle)
		})
	})
}
