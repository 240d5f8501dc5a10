package stage_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/stage"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

const (
	fileCount = 60
	fileSize  = 100 << 10
	// metadata bounds what the trees of a test's snapshot add to a download.
	metadata = 16 << 10
)

type fixture struct {
	progress.Silent
	repo   *testrepo.Repo
	files  testrepo.Files
	server *slownet.Server
	url    string
	tuning session.Tuning
	failed []string
}

func (f *fixture) Error(path string, _ error) { f.failed = append(f.failed, path) }

// newFixture serves a snapshot of files that are one chunk each. copies/ repeats them all.
func newFixture(t *testing.T, stageSize int64) *fixture {
	t.Parallel()
	f := &fixture{repo: testrepo.New(t), files: testrepo.Files{}}
	for i := range fileCount {
		content := string(testrepo.Noise(byte(i), fileSize))
		f.files[fmt.Sprintf("copies/%02d", i)], f.files[fmt.Sprintf("files/%02d", i)] = content, content
	}
	f.repo.Backup(t, f.files.Write(t, t.TempDir()))
	f.server = slownet.New(f.repo.Dir, slownet.Model{})
	web := httptest.NewServer(f.server)
	t.Cleanup(web.Close)
	f.url = "rest:" + web.URL + "/"
	f.tuning = session.Tuning{StageDir: t.TempDir(), StageSize: stageSize, StageRule: ssd.Warm}
	return f
}

// run calls work on the latest snapshot, and returns the bytes of packs that it downloaded.
func (f *fixture) run(t *testing.T, work func(*session.Session, session.Selection) error) int64 {
	t.Helper()
	f.server.Reset()
	s, err := session.Open(t.Context(), session.Options{
		Repository: f.url, NoLock: true, NoCache: true, Tuning: f.tuning, Reporter: f,
		Password: func(int) (string, error) { return testrepo.Password, nil },
	})
	testrepo.Must(t, err)
	defer func() { testrepo.Must(t, s.Close()) }()
	selection, err := s.Find(t.Context(), "latest", repoadapter.SnapshotFilter{})
	testrepo.Must(t, err)
	testrepo.Must(t, work(s, selection))
	return f.server.Counts().PackBytes
}

func (f *fixture) warm(t *testing.T) (w stage.Warmed, downloaded int64) {
	t.Helper()
	downloaded = f.run(t, func(s *session.Session, selection session.Selection) (err error) {
		w, err = stage.Warm(t.Context(), s, selection)
		return err
	})
	return w, downloaded
}

func (f *fixture) verify(t *testing.T) (v stage.Verified) {
	t.Helper()
	f.run(t, func(s *session.Session, _ session.Selection) (err error) {
		v, err = stage.Verify(t.Context(), s)
		return err
	})
	return v
}

func (f *fixture) stageFiles(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(f.tuning.StageDir, "*", pattern))
	testrepo.Must(t, err)
	return paths
}

func TestWarmFetchesEachChunkOnce(t *testing.T) {
	f := newFixture(t, 64<<20)
	w, downloaded := f.warm(t)
	if w.Needed.Chunks != fileCount || w.Fetched != w.Needed || downloaded > w.Needed.Bytes+metadata {
		t.Errorf("first: %+v, %d bytes downloaded", w, downloaded)
	}
	if w, downloaded = f.warm(t); w.Present != w.Needed || w.Fetched.Chunks != 0 || downloaded > metadata {
		t.Errorf("second: %+v, %d bytes downloaded", w, downloaded)
	}
	if v := f.verify(t); v != (stage.Verified{Good: w.Needed}) {
		t.Errorf("verify: %+v", v)
	}
	for _, path := range f.stageFiles(t, "*") {
		data, err := os.ReadFile(path)
		testrepo.Must(t, err)
		for name, content := range f.files {
			hash := sha256.Sum256([]byte(content))
			if bytes.Contains(data, hash[:16]) || bytes.Contains(data, hash[16:]) || bytes.Contains(data, []byte(content[:16])) {
				t.Fatalf("%s gives away %s", path, name)
			}
		}
	}
}

func TestWarmInWindowsCountsAndFetchesEachChunkOnce(t *testing.T) {
	for name, size := range map[string]int64{"roomy": 64 << 20, "tight": 2 << 20} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, size)
			f.tuning.Window = 3000
			w, downloaded := f.warm(t)
			if w.Needed.Chunks != fileCount || w.Fetched.Chunks < 12 || (w.LeftOut.Chunks == 0) != (name == "roomy") || downloaded > w.Fetched.Bytes*9/8+metadata {
				t.Errorf("%+v, %d bytes downloaded", w, downloaded)
			}
			if v := f.verify(t); v.Good != w.Fetched {
				t.Errorf("the stage has %+v of the %+v that were fetched", v.Good, w.Fetched)
			}
			if again, downloaded := f.warm(t); again.Present != w.Fetched || downloaded > metadata {
				t.Errorf("second: %+v, %d bytes downloaded", again, downloaded)
			}
		})
	}
}

func TestWarmFetchesOnlyWhatFits(t *testing.T) {
	f := newFixture(t, 2<<20)
	w, downloaded := f.warm(t)
	// A gap between admitted chunks may be bridged.
	if w.Fetched.Chunks < 12 || w.Fetched.Chunks+w.LeftOut.Chunks != fileCount || downloaded > w.Fetched.Bytes*3/2 {
		t.Errorf("%+v, %d bytes downloaded", w, downloaded)
	}
	if again, downloaded := f.warm(t); again.Present != w.Fetched || downloaded > metadata {
		t.Errorf("second: %+v, %d bytes downloaded", again, downloaded)
	}
}

func TestWarmKeepsNoDamagedChunk(t *testing.T) {
	f := newFixture(t, 64<<20)
	size := func(path string) int64 {
		info, err := os.Stat(path)
		testrepo.Must(t, err)
		return info.Size()
	}
	pack := slices.MaxFunc(f.repo.Files(t, "data"), func(a, b string) int { return int(size(a) - size(b)) })
	f.repo.Change(t, func() { testrepo.FlipByte(t, pack, 1000) })
	w, _ := f.warm(t)
	if w.Errors != 2 || w.LeftOut.Chunks != 1 || len(f.failed) != 2 || !strings.HasPrefix(f.failed[1], "/files/") {
		t.Errorf("%+v, errors for %q", w, f.failed)
	}
	if v := f.verify(t); v != (stage.Verified{Good: w.Fetched}) || v.Good.Chunks != fileCount-1 {
		t.Errorf("verify: %+v", v)
	}
}

func TestPruneFollowsTheIndex(t *testing.T) {
	f := newFixture(t, 64<<20)
	f.warm(t)
	f.repo.Backup(t, testrepo.Files{"kept": f.files["files/07"]}.Write(t, t.TempDir()))
	f.repo.Change(t, func() {
		f.repo.Run(t, "forget", "--keep-last", "1", "--group-by", "", "--prune", "--max-unused", "0")
	})
	v := f.verify(t)
	if v.Good.Chunks != 1 || v.Unindexed.Chunks != fileCount-1 || v.Damaged != 0 {
		t.Errorf("verify: %+v", v)
	}
	f.run(t, func(s *session.Session, _ session.Selection) error {
		p, err := stage.Prune(s)
		if p.Removed != v.Unindexed || p.Used > 2*fileSize {
			t.Errorf("prune: %+v", p)
		}
		return err
	})
	if w, _ := f.warm(t); w.Present.Chunks != 1 {
		t.Errorf("after the prune: %+v", w)
	}

	f.repo.Change(t, func() { f.repo.Store(t, "index", []byte("not an index, but long enough to be taken for one")) })
	f.run(t, func(s *session.Session, _ session.Selection) error {
		if _, err := stage.Prune(s); err == nil || !strings.Contains(err.Error(), "index is damaged") {
			t.Errorf("prune with a damaged index: %v", err)
		}
		return nil
	})
}

type collector struct{ bytes.Buffer }

func (c *collector) Put(_ uint32, data []byte) error {
	_, err := c.Write(data)
	return err
}

func (*collector) Lose(_ uint32, cause error) error { return cause }

// stream reads the snapshot in order with little memory, and returns the bytes downloaded.
func (f *fixture) stream(t *testing.T) int64 {
	t.Helper()
	var got collector
	downloaded := f.run(t, func(s *session.Session, selection session.Selection) error {
		c, err := s.Walk(t.Context(), selection, session.WalkOptions{})
		if err != nil {
			return err
		}
		return s.Transfer(t.Context(), c.Content(), session.PlanOptions{Order: planner.Stream, Memory: 1 << 20}, &got)
	})
	var want []byte
	for i := range 2 * fileCount {
		want = append(want, testrepo.Noise(byte(i%fileCount), fileSize)...)
	}
	if !bytes.Equal(got.Bytes(), want) {
		t.Error("the output is wrong")
	}
	return downloaded
}

func TestOrderedOutputSpillsAndSurvivesDamage(t *testing.T) {
	f := newFixture(t, 8<<20)
	const once = fileCount * fileSize
	if downloaded := f.stream(t); downloaded > once*5/4 {
		t.Errorf("downloaded %d bytes of %d", downloaded, once)
	}
	segments := f.stageFiles(t, "*.seg")
	testrepo.FlipByte(t, segments[0], 1000)
	testrepo.Must(t, os.Truncate(segments[1], 1000))
	if downloaded := f.stream(t); downloaded < 2*fileSize || downloaded > once/5 {
		t.Errorf("downloaded %d bytes over a damaged stage", downloaded)
	}
	f.tuning = session.Tuning{}
	if downloaded := f.stream(t); downloaded < once*3/2 {
		t.Errorf("downloaded only %d bytes without a stage, so the test proves nothing", downloaded)
	}
}
