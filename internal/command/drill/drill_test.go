//go:build unix

package drill

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

func drillAt(t *testing.T, location string, o Options) *report.Report {
	t.Helper()
	r := report.New("test")
	if o.Snapshot == "" {
		o.Snapshot = "latest"
	}
	if err := Run(t.Context(), testsession.Open(t, location, session.Tuning{}), o, r); err != nil {
		Record(r, err)
	}
	r.Conclude()
	return r
}

// expect compares the problems, each written as "kind [paths]".
func expect(t *testing.T, r *report.Report, want ...string) {
	t.Helper()
	var got []string
	for _, p := range r.Problems {
		var paths []string
		for _, f := range p.Files {
			paths = append(paths, f.Path)
		}
		got = append(got, fmt.Sprint(p.Kind, " ", paths))
	}
	if diff := cmp.Diff(want, got); diff != "" || r.Passed != (len(want) == 0) {
		text := r.Text(false)
		t.Errorf("%s\n%s", diff, text)
	}
}

// withPacks runs a backup, and returns the paths of the data pack and the tree pack that it made.
func withPacks(t *testing.T, repo *testrepo.Repo, files testrepo.Files, args ...string) (data, trees string) {
	t.Helper()
	before := repo.Files(t, "data")
	repo.Backup(t, files.Write(t, t.TempDir()), args...)
	made := slices.DeleteFunc(repo.Files(t, "data"), func(p string) bool { return slices.Contains(before, p) })
	if sizeOf(t, made[0]) > sizeOf(t, made[1]) {
		return made[0], made[1]
	}
	return made[1], made[0]
}

func sizeOf(t *testing.T, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	testrepo.Must(t, err)
	return info.Size()
}

func noise(seed byte) string { return string(testrepo.Noise(seed, 50_000)) }

// spoil changes a repository file until the returned function is called.
func spoil(t *testing.T, repo *testrepo.Repo, path string, change func([]byte) []byte) (mend func()) {
	t.Helper()
	original, err := os.ReadFile(path)
	testrepo.Must(t, err)
	put := func(data []byte) {
		repo.Change(t, func() {
			testrepo.Must(t, os.RemoveAll(path))
			if data != nil {
				testrepo.Must(t, os.WriteFile(path, data, 0o600))
			}
		})
	}
	put(change(bytes.Clone(original)))
	return func() { put(original) }
}

func flip(data []byte) []byte     { data[100] ^= 1; return data }
func remove([]byte) []byte        { return nil }
func lastByte(data []byte) []byte { return data[:len(data)-1] }

func TestDamageThatReadingChunksDoesNotShow(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"1", "2"} {
		repo := testrepo.NewFormat(t, format)
		data, trees := withPacks(t, repo, testrepo.Files{"d/a": noise(1), "d/b": noise(2)})
		sizeless, _ := testsession.Serve(t, repo, slownet.Model{ListV1: true})
		for _, location := range []string{repo.Dir, sizeless} {
			expect(t, drillAt(t, location, Options{}))
			for _, pack := range []string{data, trees} {
				mend := spoil(t, repo, pack, lastByte)
				r := drillAt(t, location, Options{})
				if expect(t, r, "damage []"); !r.Passed && r.Problems[0].Repair[0] != repairPacks+filepath.Base(pack) {
					t.Errorf("the repair is %q", r.Problems[0].Repair)
				}
				mend()
			}
		}
		mend := spoil(t, repo, data, remove)
		expect(t, drillAt(t, repo.Dir, sampling(t, "1%")), "damage [/d/a /d/b]")
		mend()

		mend = spoil(t, repo, trees, remove)
		expect(t, drillAt(t, repo.Dir, Options{}), "damage [/]")
		expect(t, drillAt(t, repo.Dir, Options{Snapshot: "latest:d"}), "damage [/d]")
		mend()

		repo.Store(t, "index", testrepo.Noise(3, 100))
		expect(t, drillAt(t, repo.Dir, Options{}), "damage []")
	}
}

func TestABadCopyCountsThoughAnotherMakesUpForIt(t *testing.T) {
	t.Parallel()
	for copyOf := range 2 { // the file, then the tree
		repo := testrepo.New(t)
		f := repo.Forge(t)
		dir := f.Dir("d", f.File("a", "a"))
		f.Dir("d", f.File("a", "a"))
		f.Blob("data", testrepo.Noise(1, 1000))
		pack := f.Commit(dir)
		path := filepath.Join(repo.Dir, "data", pack[:2], pack)
		spoil(t, repo, path, func(data []byte) []byte { return append(data, make([]byte, 1000)...) }) // for a header
		expect(t, drillAt(t, repo.Dir, Options{}))
		repo.Change(t, func() { testrepo.FlipByte(t, path, f.Entries[copyOf].Offset) })
		expect(t, drillAt(t, repo.Dir, Options{}), "damage []")
	}
}

func TestGroupsFetchSharedChunksOnce(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	big := string(testrepo.Noise(7, 3<<20))
	withPacks(t, repo, testrepo.Files{"superseded": noise(1)}, "--host", "one", "--time", "2020-01-01 00:00:00")
	shared, _ := withPacks(t, repo, testrepo.Files{"x": big}, "--host", "one", "--time", "2021-01-01 00:00:00")
	withPacks(t, repo, testrepo.Files{"y": big, "z": noise(3)}, "--host", "two")
	location, link := testsession.Serve(t, repo, slownet.Model{})
	for _, scratch := range []string{"", t.TempDir()} {
		link.Reset()
		r := drillAt(t, location, Options{GroupBy: byHost, Scratch: scratch, MaxAge: time.Hour, MaxTime: time.Nanosecond})
		expect(t, r, "stale []", "slow []")
		if fetched := int(link.Counts().PackBytes); len(r.Snapshots) != 2 || fetched < len(big) || fetched > len(big)*11/10 {
			t.Errorf("scratch %q: %d snapshots took %d bytes", scratch, len(r.Snapshots), fetched)
		}
	}
	spoil(t, repo, shared, flip)
	r := drillAt(t, location, Options{GroupBy: byHost})
	if len(r.Problems) != 1 || len(r.Problems[0].Files) != 2 {
		t.Errorf("want a file of each snapshot: %+v", r.Problems)
	}
}

func FuzzParsers(f *testing.F) {
	for _, seed := range []string{"10%", "NaN%", "0%", "host,paths", stateHeaderV1 + "12345678abcdefgh", stateHeader + "12345678\x01\x00\x00\x00\x00\x00\x00\x00abcdefgh"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var r sampleState
		if share, err := ParseShare(text); err == nil && (share == 0 || share > whole) {
			t.Errorf("the share is %d", share)
		}
		if g, _ := ParseGrouping(text); g > byHost|byPaths|byTags {
			t.Errorf("the grouping is %d", g)
		}
		if r.parse([]byte(text)) == nil && (r.goal > whole || !slices.IsSorted(r.marks)) {
			t.Errorf("the rotation is %+v", r)
		}
	})
}
