//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// rescueCase has two snapshots, and a copy of each kind. Tests damage clones of these.
type rescueCase struct {
	files             testrepo.Files
	whole             *testrepo.Repo
	current, lastWeek *testrepo.Repo // under another key
}

const (
	smallFiles = 400
	slowLink   = 50 * time.Millisecond
)

func TestRescue(t *testing.T) {
	t.Parallel()
	c := &rescueCase{files: testrepo.Files{"big": noise(1, 3*mib)}}
	for i := range smallFiles {
		c.files[fmt.Sprint("d", i%5, "/f", i)] = strings.Repeat(fmt.Sprint(i, " "), 50)
	}
	var source string
	c.whole, source = backedUp(t, c.files)
	c.lastWeek = c.whole.CopyUnderAnotherKey(t)
	news := testrepo.Files{"d0/new": noise(2, 50*kib)}
	maps.Copy(c.files, news)
	c.whole.Backup(t, news.Write(t, source))
	c.current = c.whole.CopyUnderAnotherKey(t)

	for name, test := range map[string]func(*testing.T){
		"a healthy repository lists no packs": c.healthy,
		"the index is damaged":                c.damagedIndex,
		"an old index names pruned packs":     c.oldIndex,
		"a local mirror spares the download":  c.sparesTheDownload,
		"a mirror fills what is lost":         c.fillsWhatIsLost,
		"a mirror is unrelated":               c.unrelated,
		"two damaged copies":                  c.twoDamagedCopies,
		"a source goes away":                  c.sourceGoesAway,
		"a stage serves without the mirror":   c.stage,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t)
		})
	}
}

func (c *rescueCase) comesBack(t *testing.T, location, warning string, args ...string) outcome {
	t.Helper()
	target := t.TempDir()
	o := program{location: location, cache: t.TempDir(), prelude: ":"}.restore(t, target, args...).exits(t, 0, warning)
	assertHolds(t, target, c.files)
	return o
}

// packsBySize has the largest first.
func packsBySize(t *testing.T, repo *testrepo.Repo) []string {
	size := func(path string) int64 {
		info, err := os.Stat(path)
		testrepo.Must(t, err)
		return info.Size()
	}
	return slices.SortedFunc(slices.Values(repo.Files(t, "data")), func(a, b string) int { return cmp.Compare(size(b), size(a)) })
}

func without(t *testing.T, repo *testrepo.Repo, dirs ...string) *testrepo.Repo {
	repo = repo.Clone(t)
	repo.Change(t, func() {
		for _, dir := range dirs {
			testrepo.Must(t, os.RemoveAll(filepath.Join(repo.Dir, dir)))
		}
	})
	return repo
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return "rest:" + server.URL + "/"
}

func (c *rescueCase) healthy(t *testing.T) {
	store := slownet.New(c.whole.Clone(t).Dir, slownet.Model{})
	location := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/data/" {
			t.Error("the packs were listed")
		}
		store.ServeHTTP(w, r)
	})
	if o := c.comesBack(t, location, ""); o.stderr != "" {
		t.Error(o.stderr)
	}
}

func (c *rescueCase) damagedIndex(t *testing.T) {
	const repair = "restic repair index"
	gone := without(t, c.whole, "index")
	c.comesBack(t, gone.Dir, repair).inOneLine(t)
	withoutSizes, _ := testsession.Serve(t, gone, slownet.Model{ListV1: true})
	c.comesBack(t, withoutSizes, repair)
	for i := range 2 {
		repo := c.whole.Clone(t)
		repo.Change(t, func() { testrepo.FlipByte(t, repo.Files(t, "index")[i], 40) })
		c.comesBack(t, repo.Dir, repair)
	}
	c.comesBack(t, without(t, c.whole, "data").Dir, "restic check", "--mirror", without(t, c.current, "index").Dir)
}

func (c *rescueCase) oldIndex(t *testing.T) {
	repo := without(t, c.whole, "data")
	repacked := c.whole.Clone(t)
	repair := repacked.Command(t, "repair", "packs", filepath.Base(packsBySize(t, repacked)[0]))
	repair.Dir = t.TempDir() // It leaves a copy of the pack there.
	repacked.Change(t, func() { testrepo.Must(t, repair.Run()) })
	repo.Change(t, func() {
		testrepo.Must(t, os.CopyFS(filepath.Join(repo.Dir, "data"), os.DirFS(filepath.Join(repacked.Dir, "data"))))
	})
	c.comesBack(t, repo.Dir, "restic repair index")
}

func (c *rescueCase) sparesTheDownload(t *testing.T) {
	dir := c.whole.Clone(t).Dir
	server, uncounted := slownet.New(dir, slownet.Model{}), slownet.New(dir, slownet.Model{})
	var asked sync.Map // by file and end, so that a read which is made again after a stall counts once
	location := serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, end, _ := strings.Cut(r.Header.Get("Range"), "-")
		if _, again := asked.LoadOrStore(r.Method+r.URL.Path+" "+end, true); again {
			uncounted.ServeHTTP(w, r)
		} else {
			server.ServeHTTP(w, r)
		}
	})
	o := c.comesBack(t, location, "", "--mirror", c.lastWeek.Clone(t).Dir)
	if sent := server.Counts().PackBytes; sent > 70*kib || o.stats.Mirrored < 3*mib || o.stderr != "" {
		t.Errorf("%d bytes came from the server, and %d from the mirror\n%s", sent, o.stats.Mirrored, o.stderr)
	}
	location, server = testsession.Serve(t, c.current.Clone(t), slownet.Model{})
	if c.comesBack(t, c.whole.Clone(t).Dir, "", "--mirror", location); server.Counts().PackReads > 0 {
		t.Errorf("a remote mirror of a healthy local repository was read: %+v", server.Counts())
	}
}

func (c *rescueCase) fillsWhatIsLost(t *testing.T) {
	location, server := testsession.Serve(t, c.current.Clone(t), slownet.Model{})
	c.comesBack(t, without(t, c.whole, "data").Dir, "restic check", "--mirror", location)
	if reads := server.Counts().PackReads; reads > smallFiles/4 {
		t.Errorf("%d requests for %d small files", reads, smallFiles)
	}
	c.comesBack(t, without(t, c.whole, "data", "index").Dir, "lacks data", "--mirror", location)

	target := t.TempDir()
	repo := c.whole.Clone(t)
	repo.Change(t, func() {
		for _, pack := range packsBySize(t, repo) {
			if data, _ := os.ReadFile(pack); len(data) > mib || len(data) > 50*kib && len(data) < 51*kib {
				testrepo.Must(t, os.Remove(pack))
			}
		}
	})
	on(t, repo).restore(t, target, "--mirror", c.lastWeek.Clone(t).Dir).exits(t, 1, "/d0/new")
	assertHolds(t, target, testrepo.Files{"big": c.files["big"]})
}

func (c *rescueCase) unrelated(t *testing.T) {
	other, _ := backedUp(t, testrepo.Files{"other": "other"})
	c.comesBack(t, c.whole.Clone(t).Dir, "no data in common", "--mirror", other.Dir).inOneLine(t)
}

func (c *rescueCase) twoDamagedCopies(t *testing.T) {
	repo, mirror := c.whole.Clone(t), c.whole.Clone(t)
	repo.Change(t, func() { testrepo.FlipByte(t, packsBySize(t, repo)[0], 3*mib-100) })
	mirror.Change(t, func() {
		packs := packsBySize(t, mirror)
		testrepo.FlipByte(t, packs[0], 100)
		for _, pack := range packs[1:] {
			testrepo.Must(t, os.Truncate(pack, 10))
		}
	})
	c.comesBack(t, repo.Dir, "restic check", "--mirror", mirror.Dir)
	c.comesBack(t, mirror.Dir, "restic check", "--mirror", repo.Dir)
}

// sourceGoesAway has the preferred source give its trees, and then fail for good.
func (c *rescueCase) sourceGoesAway(t *testing.T) {
	for name, fault := range map[string]slownet.Fault{"refusing": slownet.Forbidden, "silent": slownet.Hang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			repo := c.whole.Clone(t)
			var gone atomic.Bool
			largest := filepath.Base(packsBySize(t, repo)[0])
			failing, _ := testsession.Serve(t, repo, slownet.Model{Script: func(file backend.File, _ int) slownet.Fault {
				if gone.CompareAndSwap(false, file.Name == largest); gone.Load() && file.Kind == backend.Pack {
					return fault
				}
				return slownet.None
			}})
			spare, _ := testsession.Serve(t, c.current.Clone(t), slownet.Model{Latency: slowLink})
			c.comesBack(t, spare, "", "--mirror", failing, "--no-lock")
			if fault != slownet.Hang { // Each silence takes seconds.
				c.comesBack(t, failing, "", "--mirror", spare, "--no-lock")
			}
			if !gone.Load() {
				t.Error("the failing source was never asked")
			}
		})
	}
}

func (c *rescueCase) stage(t *testing.T) {
	location, _ := testsession.Serve(t, c.whole.Clone(t), slownet.Model{})
	stage := []string{"--stage-dir", t.TempDir(), "--stage-size", "64M"}
	mirrored := append([]string{"--mirror", c.current.Clone(t).Dir}, stage...)
	c.comesBack(t, location, "", mirrored...)
	for _, args := range [][]string{stage, mirrored} {
		if o := c.comesBack(t, location, "", args...); o.stats.Staged < 3*mib || o.stats.Fetched > 200*kib || o.stderr != "" {
			t.Errorf("%q: %+v\n%s", args, o.stats, o.stderr)
		}
	}
}
