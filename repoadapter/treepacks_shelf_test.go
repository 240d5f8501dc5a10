package repoadapter_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/repoadapter"
)

func TestPacksOfTreesThatFallOutOfMemoryAreNotFetchedAgain(t *testing.T) {
	const packs, perPack, files = 3, 10, 50
	repo := testrepo.New(t)
	dirs := make([]testrepo.Node, packs*perPack)
	for pack := range packs {
		f := repo.Forge(t)
		for i := pack; i < len(dirs); i += packs {
			nodes := make([]testrepo.Node, files)
			for n := range nodes {
				nodes[n] = f.File(fmt.Sprint(i, "-", n))
			}
			dirs[i] = f.Dir(fmt.Sprint(i), nodes...)
		}
		f.Commit()
	}
	repo.Forge(t).Commit(dirs...)
	var stored int64
	for _, path := range repo.Files(t, "data") {
		info, err := os.Stat(path)
		testrepo.Must(t, err)
		stored += info.Size()
	}

	location, link := testsession.Serve(t, repo, slownet.Model{})
	s := testsession.Open(t, location, session.Tuning{})
	ix, err := s.Index()
	testrepo.Must(t, err)
	trees := s.Repo.Trees(t.Context(), ix, repoadapter.TreeOptions{Sweep: true, Memory: 1, Evicted: scratch.NewShelf[uint32](s.Scratch)})
	defer trees.Close()
	top, err := trees.Load(t.Context(), testsession.Find(t, s, "latest").Root)
	testrepo.Must(t, err)
	for i := range top {
		if nodes, err := trees.Load(t.Context(), &top[i]); err != nil || len(nodes) != files {
			t.Fatalf("directory %d has %d entries: %v", i, len(nodes), err)
		}
	}
	if read := link.Counts().PackBytes; len(top) != len(dirs) || read > stored {
		t.Errorf("%d directories took %d bytes, and all packs have %d", len(top), read, stored)
	}
}
