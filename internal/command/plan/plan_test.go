//go:build unix

package plan

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

const fileSize = 100_000

// agedRepo needs every other of the 200 chunks in its first pack, the first of them twice, and then one of a second pack.
func agedRepo(t *testing.T) (repo *testrepo.Repo, packs []string) {
	t.Helper()
	repo = testrepo.New(t)
	f := repo.Forge(t)
	var files []testrepo.Node
	for i := range 200 {
		if file := f.File(fmt.Sprintf("%03d", i), string(testrepo.Noise(byte(i), fileSize))); i%2 == 0 {
			files = append(files, file)
		}
	}
	packs = append(packs, f.Commit())
	f = repo.Forge(t)
	twin := files[0]
	twin.Name = "twin"
	return repo, append(packs, f.Commit(f.Dir("d", files...), f.File("new", string(testrepo.Noise(255, fileSize))), twin))
}

func planOf(t *testing.T, location string, o Options) *Plan {
	t.Helper()
	s := testsession.Open(t, location, session.Tuning{})
	plan, err := Run(t.Context(), s, testsession.Find(t, s, "latest"), o)
	testrepo.Must(t, err)
	return plan
}

func restoreTo(t *testing.T, location, spec, target string, tuning session.Tuning) session.Stats {
	t.Helper()
	s := testsession.Open(t, location, tuning)
	_, err := restore.Run(t.Context(), s, testsession.Find(t, s, spec), restore.Options{Target: target, NoOwnership: true})
	testrepo.Must(t, err)
	return s.Stats()
}

// Any link bridges a gap of under 4 KiB, and none one of over 1 MiB, so what it measures makes no difference here.
func TestThePlanMatchesTheRestore(t *testing.T) {
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var files []testrepo.Node
	for i := range 40 {
		files = append(files, f.File(fmt.Sprintf("%02d", i), string(testrepo.Noise(byte(i), 10_000))))
		gap := 3000
		if i%10 == 9 {
			gap = 1<<20 + 1
		}
		f.File("gap", string(testrepo.Noise(byte(100+i), gap)))
	}
	f.Commit(files...)
	remote, _ := testsession.Serve(t, repo, slownet.Model{})
	for _, location := range []string{repo.Dir, remote} {
		target := filepath.Join(t.TempDir(), "target")
		p := planOf(t, location, Options{Options: restore.Options{Target: target}})
		fetched := restoreTo(t, location, "latest", target, session.Tuning{}).BytesFetched
		if bridged := p.DownloadBytes - p.MetadataBytes - p.StoredBytes; p.DownloadBytes != fetched || bridged != 36*(3000+32) {
			t.Errorf("%s: %d bytes were planned, %d of them in gaps, and %d fetched", location, p.DownloadBytes, bridged, fetched)
		}
	}
}

func TestThePlanCountsWhatTheTargetLacks(t *testing.T) {
	repo, packs := agedRepo(t)
	remote, link := testsession.Serve(t, repo, slownet.Model{})
	for _, location := range []string{repo.Dir, remote} {
		target := filepath.Join(t.TempDir(), "target")
		p := planOf(t, location, Options{Options: restore.Options{Target: target}, EgressPrice: new(float64(gib))})
		if _, err := os.Lstat(target); err == nil {
			t.Error("the target was made")
		}
		// Whether a remote link bridges these gaps depends on how long its replies take.
		if fetched := restoreTo(t, location, "latest", target, session.Tuning{}).BytesFetched; location != remote && p.DownloadBytes != fetched {
			t.Errorf("%d bytes were planned, and %d fetched", p.DownloadBytes, fetched)
		}
		got := fmt.Sprintf("%d %d %d %.4f %d %.2f %d", p.Files, p.Directories, p.Bytes, p.DuplicateShare, p.Packs, p.Fragmentation, p.TargetSpace)
		if want := "102 1 10200000 0.0098 2 0.50 10448896"; got != want || *p.Cost != float64(p.DownloadBytes) {
			t.Errorf("got %s and a cost of %v, want %s", got, *p.Cost, want)
		}
		if c := p.Time.Costs; min(c.Decode, c.Write, c.File, c.Directory, p.Time.Link) <= 0 || p.Time.Source.ProbeBytes > 4<<20 {
			t.Errorf("the probes gave %+v", p.Time)
		}

		if p := planOf(t, location, Options{Options: restore.Options{Target: target}}); p.TargetShare != 1 || p.Time.Link != 0 {
			t.Errorf("with nothing missing: %+v", p)
		}
		testrepo.Must(t, os.Remove(target+"/new"))
		before := testrepo.Survey(t, target)
		if p := planOf(t, location, Options{Options: restore.Options{Target: target}}); p.TargetBytes != 101*fileSize || p.StoredBytes != fileSize+32 {
			t.Errorf("with one file missing: %+v", p)
		}
		if diff := cmp.Diff(before, testrepo.Survey(t, target)); diff != "" {
			t.Errorf("the target changed: %s", diff)
		}
	}

	link.Reset()
	if p := planOf(t, remote, Options{ListPacks: true}); !slices.Equal(p.PackList, packs) || link.Counts().PackBytes > 2*fileSize {
		t.Errorf("listed %q after reading %d bytes, want %q", p.PackList, link.Counts().PackBytes, packs)
	}
}

func TestWindowsChangeNoCount(t *testing.T) {
	repo, packs := agedRepo(t)
	s := testsession.Open(t, repo.Dir, session.Tuning{Window: 3000})
	p, err := Run(t.Context(), s, testsession.Find(t, s, "latest"), Options{ListPacks: true})
	testrepo.Must(t, err)
	got := fmt.Sprintf("%d %d %d %.4f %d %.2f %d", p.Files, p.Directories, p.Bytes, p.DuplicateShare, p.StoredBytes, p.Fragmentation, p.TargetSpace)
	if want := "102 1 10200000 0.0098 10103232 0.50 10448896"; got != want || !slices.Equal(p.PackList, packs) {
		t.Errorf("got %s from %q, want %s", got, p.PackList, want)
	}
}

func TestALimitThatTheProbeMeetsIsPlannedFor(t *testing.T) {
	repo, _ := agedRepo(t)
	remote, _ := testsession.Serve(t, repo, slownet.Model{RequestRate: 12})
	// The 99 gaps are bridged, and paid for.
	if p := planOf(t, remote, Options{EgressPrice: new(float64(gib))}); p.Requests > 30 || *p.Cost < 200*fileSize {
		t.Errorf("%+v", p)
	}
}

func TestTheStageCountsAndStaysAsItIs(t *testing.T) {
	repo, _ := agedRepo(t)
	stage := t.TempDir()
	t.Run("warm", func(t *testing.T) {
		restoreTo(t, repo.Dir, "latest:d", t.TempDir(), session.Tuning{StageDir: stage, StageSize: 64 << 20})
	})
	before := testrepo.Survey(t, stage)
	if p := planOf(t, repo.Dir, Options{StageDir: stage}); p.StageBytes != 100*(fileSize+32) || p.DownloadBytes-p.MetadataBytes != fileSize+32 || p.Time == nil {
		t.Errorf("%+v", p)
	}
	if diff := cmp.Diff(before, testrepo.Survey(t, stage)); diff != "" {
		t.Errorf("the stage changed: %s", diff)
	}
}

func TestDamageIsAnErrorAndGivesNoTime(t *testing.T) {
	repo, packs := agedRepo(t)
	repo.Change(t, func() { testrepo.Must(t, os.Remove(filepath.Join(repo.Dir, "data", packs[0][:2], packs[0]))) })
	if p := planOf(t, repo.Dir, Options{}); p.Errors != 1 || p.Time != nil || p.Files != 102 {
		t.Errorf("%+v", p)
	}
}

func TestModel(t *testing.T) {
	const mib = 1 << 20
	w := workload{startUp: 1, reads: []int64{8 * mib, 2 * mib, 2 * mib, 2 * mib}, fetched: 14 * mib, stored: 10 * mib, written: 20 * mib, largestFile: 20 * mib, files: 2, directories: 4}
	source := Source{Latency: 1, StreamRate: 2 * mib, InFlight: 2}
	full := source
	full.TotalRate = mib
	for _, c := range []struct {
		source  Source
		costs   Costs
		seconds float64
		limit   string
	}{
		{source, Costs{Directory: 0.5}, 1 + 2 + 6, "link"}, // one stream takes 5 s, and the other three times 2 s
		{Source{StreamRate: mib, InFlight: 4, RequestRate: 0.25}, Costs{}, 1 + 16, "link"},
		{full, Costs{}, 1 + 15, "link"},
		{source, Costs{Receive: 1.0 / mib, Decode: 1.0 / mib, File: 3}, 1 + 1.5 + 30, "CPU"},
		{source, Costs{Cores: 4, Write: 1.0 / mib}, 1 + 1.5 + 80, "target"},
		{source, Costs{Disk: 2.0 / mib, WriteCache: 5 * mib}, 1 + 30, "target"},
	} {
		if seconds, parts := model(w, c.source, c.costs); seconds != c.seconds || parts.Limit != c.limit {
			t.Errorf("got %v s from %+v, want %v s and %s", seconds, parts, c.seconds, c.limit)
		}
	}
}

func TestAFewSlowBytesShowNoFullLink(t *testing.T) {
	t.Parallel()
	for bytes, want := range map[float64]bool{0: false, 500: false, 8 << 20: true} {
		if got := (&replies{bytes: bytes, streaming: bytes / 10e6}).filledLink(2e9); got != want {
			t.Errorf("%.0f bytes at 10 MB/s: full is %t", bytes, got)
		}
	}
}
