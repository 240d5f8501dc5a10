//go:build unix

package drill

import (
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

func TestASnapshotThatHoldsTooLittleFails(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	// backUp makes a snapshot whose directory d has so many files of one size.
	backUp := func(files, size int) {
		f := repo.Forge(t)
		var nodes []testrepo.Node
		for i := range files {
			name := string(rune('a' + i))
			nodes = append(nodes, f.File(name, strings.Repeat(name, size)))
		}
		pack := f.Commit(f.Dir("d", nodes...))
		spoil(t, repo, repo.Dir+"/data/"+pack[:2]+"/"+pack, func(data []byte) []byte { return append(data, make([]byte, 1000)...) }) // for a header
	}
	passes := func(want bool, o Options) {
		t.Helper()
		if r := drillAt(t, repo.Dir, o); want {
			expect(t, r)
		} else {
			expect(t, r, "small []")
		}
	}
	shrink := func(percent string) *Share {
		share, err := ParseShrink(percent)
		testrepo.Must(t, err)
		return share
	}
	only := func(pattern string) *filter.Filter {
		f, err := filter.New(filter.Rules{Include: filter.Patterns{Exact: []string{pattern}}})
		testrepo.Must(t, err)
		return f
	}

	backUp(10, 100)
	passes(true, Options{MinFiles: 10, MinSize: 1000, MaxShrink: shrink("0%")})
	passes(false, Options{MinFiles: 11})
	passes(false, Options{MinSize: 1001, Scratch: t.TempDir()})
	expect(t, drillAt(t, repo.Dir, Options{MinFiles: 1, Filter: only("nothing")}), "error []")

	backUp(8, 200) // fewer files
	passes(true, Options{MaxShrink: shrink("20%")})
	passes(false, Options{MaxShrink: shrink("19%"), Snapshot: "latest:d"})
	passes(true, Options{MaxShrink: shrink("0%"), Filter: only("a")})
	eight := drillAt(t, repo.Dir, Options{}).Snapshots[0].ID

	backUp(8, 100) // fewer bytes
	passes(false, Options{MaxShrink: shrink("49%")})
	passes(true, Options{MaxShrink: shrink("20%"), Snapshot: eight})

	backUp(0, 0)
	passes(false, Options{MinFiles: 1})
	passes(true, Options{})
}

func TestEachHostIsJudgedByItself(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	source := testrepo.Files{"a": "a"}.Write(t, t.TempDir())
	repo.Backup(t, source, "--host", "small", "--time", "2020-01-01 00:00:00")
	repo.Backup(t, testrepo.Files{"a": "a", "b": "b"}.Write(t, t.TempDir()), "--host", "large", "--time", "2020-01-02 00:00:00")
	repo.Backup(t, source, "--host", "small", "--time", "2020-01-03 00:00:00")
	for _, grouping := range []Grouping{0, byHost} {
		expect(t, drillAt(t, repo.Dir, Options{GroupBy: grouping, MaxShrink: new(Share)}))
	}
	expect(t, drillAt(t, repo.Dir, Options{GroupBy: byTags, MaxShrink: new(Share)}), "small []")

	expect(t, drillAt(t, repo.Dir, Options{GroupBy: byHost, MinFiles: 2}), "small []")
	expect(t, drillAt(t, repo.Dir, Options{GroupBy: byHost, MinFiles: 2, ExcludeHosts: []string{"small"}}))
	expect(t, drillAt(t, repo.Dir, Options{MinFiles: 2, ExcludeHosts: []string{"small"}}))
	expect(t, drillAt(t, repo.Dir, Options{ExcludeHosts: []string{"small", "large"}}), "stale []")
	expect(t, drillAt(t, repo.Dir, Options{GroupBy: byHost, Snapshots: repoadapter.SnapshotFilter{Hosts: []string{"large", "never"}}}), "stale []")
}

func TestABackupThatLostOneOfItsPathsHasShrunk(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	source := testrepo.Files{"etc/a": "a", "volume/b": "b"}.Write(t, t.TempDir())
	check := func(want ...string) {
		t.Helper()
		for _, grouping := range []Grouping{0, byHost | byPaths} {
			expect(t, drillAt(t, repo.Dir, Options{GroupBy: grouping, MaxShrink: new(Share)}), want...)
		}
	}
	repo.Run(t, "backup", source+"/etc", source+"/volume")
	repo.Run(t, "backup", source+"/etc")
	check("small []")
	repo.Run(t, "backup", source+"/etc", source+"/volume")
	check()
}
