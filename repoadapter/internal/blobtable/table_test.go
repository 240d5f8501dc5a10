package blobtable

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func idOf(file, i int) ID { return sha256.Sum256(fmt.Appendf(nil, "%d/%d", file, i)) }

func entryOf(file, i int) Entry {
	return Entry{idOf(file, i), Place{Offset: uint32(100 * i), Stored: 100, Expanded: uint32(i % 3), Tree: i%5 == 0}}
}

// build makes a table of the numbered index files, each with one pack of n entries.
func build(s *Store, n int, files ...int) (*Table, error) {
	b := s.NewBuilder()
	defer b.Close()
	for _, file := range files {
		if err := addFile(b, n, file); err != nil {
			return nil, err
		}
	}
	return b.Finish()
}

func addFile(b *Builder, n, file int) error {
	entries := make([]Entry, n)
	for i := range entries {
		entries[i] = entryOf(file, i)
	}
	return b.Add(strconv.Itoa(file), []ID{idOf(file, -1)}, entries, 0)
}

// look tells how often the table has the entry, and fails the test on a wrong answer.
func look(t *testing.T, table *Table, file, i int) (found int, intact bool) {
	want := entryOf(file, i)
	intact = table.Find(&want.ID, want.Tree, func(slot uint32) bool {
		got := Entry{table.ID(slot), table.Place(slot)}
		if want.Pack = got.Pack; got != want || table.Pack(got.Pack).ID != idOf(file, -1) {
			t.Fatalf("entry %d of file %d came back as %+v", i, file, got)
		}
		found++
		return true
	})
	return found, intact
}

func keeping(t *testing.T) *Store {
	return &Store{Secret: []byte("secret"), Dir: t.TempDir(), Keep: true}
}

func all(string) bool { return true }

func TestEveryKindOfStoreFindsEveryEntry(t *testing.T) {
	for name, s := range map[string]*Store{
		"memory": {}, "small": {Dir: t.TempDir(), Keep: true, Memory: 8 << 20}, "temporary": {Dir: t.TempDir()}, "unmapped": {Dir: t.TempDir(), Unmapped: true},
	} {
		for _, n := range []int{0, 1, 3000} {
			table, err := build(s, n, 1, 2, 1)
			must(t, err)
			for i := range n + 1 {
				for file, want := range []int{0, 2, 1} {
					if found, intact := look(t, table, file, i); !intact || found != want*min(n-i, 1) {
						t.Fatalf("%s: entry %d of %d in file %d was found %d times", name, i, n, file, found)
					}
				}
			}
		}
		if left, _ := os.ReadDir(s.Dir); len(left) > 0 {
			t.Errorf("%s leaves %v", name, left)
		}
	}
}

func TestCellsThatWereSpooledComeBack(t *testing.T) {
	const n = 1<<partBits*runSize/cellSize + 100_000
	table, err := build(keeping(t), n, 1)
	must(t, err)
	for i := 0; i < n; i += 97 {
		if found, _ := look(t, table, 1, i); found != 1 {
			t.Fatalf("entry %d was found %d times", i, found)
		}
	}
}

func TestAFileShowsNoIDAndNeedsItsSecret(t *testing.T) {
	s := keeping(t)
	table, err := build(s, 10, 1)
	must(t, err)
	data, err := os.ReadFile(table.path)
	must(t, err)
	for i := -1; i < 10; i++ {
		if id := idOf(1, i); bytes.Contains(data, id[:6]) {
			t.Errorf("ID %d can be read", i)
		}
	}
	if s.Secret = []byte("another"); len(s.Kept(all)) > 0 {
		t.Error("it opens with another secret")
	}
}

func TestCorruptionNeverGivesAWrongAnswer(t *testing.T) {
	const n = 2000
	s, random := keeping(t), rand.New(rand.NewPCG(1, 2))
	table, err := build(s, n, 1, 2)
	must(t, err)
	good, err := os.ReadFile(table.path)
	must(t, err)
	for round := range 120 {
		bad := slices.Clone(good)
		switch round % 4 {
		case 0:
			bad = bad[:random.IntN(len(bad))]
		case 1:
			bad[len(bad)-1-random.IntN(400)] ^= 1 << random.IntN(8)
		default:
			bad[random.IntN(len(bad))] ^= 1 << random.IntN(8)
		}
		table.Forget()
		must(t, os.WriteFile(table.path, bad, 0o600))
		for _, spoilt := range s.Kept(all) {
			noticed := false
			for i := range 2 * n {
				found, intact := look(t, spoilt, 1+i/n, i%n)
				if noticed = noticed || !intact; intact && found != 1 {
					t.Fatalf("round %d: entry %d is missed in silence", round, i)
				}
			}
			if !noticed {
				t.Fatalf("round %d: nothing was noticed", round)
			}
		}
	}
}

func TestKeptTablesFollowTheListing(t *testing.T) {
	s := keeping(t)
	for _, files := range [][]int{{1, 2, 3, 4}, {4, 5, 6}, {7, 8}} {
		_, err := build(s, 10, files...)
		must(t, err)
	}
	tables := s.Kept(func(name string) bool { return name != "2" && name != "7" })
	if left, _ := os.ReadDir(s.Dir); len(tables) != 2 || len(left) != 2 {
		t.Fatalf("%d tables in %d files; the half outdated one should be gone", len(tables), len(left))
	}
	var packs []ID
	for file, want := range []int{0, 1, 0, 1, 1, 1, 1, 0, 0} {
		first, _ := look(t, tables[0], file, 0)
		if second, _ := look(t, tables[1], file, 9); first+second != want {
			t.Errorf("file %d is in %d tables", file, first+second)
		}
	}
	for _, pack := range tables[0].AllPacks() {
		packs = append(packs, pack.ID)
	}
	if !slices.Equal(packs, []ID{idOf(1, -1), idOf(3, -1), idOf(4, -1)}) {
		t.Errorf("packs are %x", packs)
	}
}

func TestManyBackupsCostLittleMoreThanTheirEntries(t *testing.T) {
	const backups = 100
	s, built := keeping(t), 0
	for backup := range backups {
		missing := make([]int, backup+1)
		for i := range missing {
			missing[i] = i
		}
		tables := s.Kept(all)
		for _, table := range tables {
			for _, source := range table.Current() {
				missing = slices.DeleteFunc(missing, func(file int) bool { return strconv.Itoa(file) == source.Name })
			}
		}
		_, err := build(s, 3, missing...)
		must(t, err)
		if built += len(missing); len(tables) > maxTables {
			t.Fatalf("%d tables", len(tables))
		}
	}
	if built > 6*backups {
		t.Errorf("%d index files were read for %d backups", built, backups)
	}
}

func TestADirectoryThatCannotBeWritten(t *testing.T) {
	s := keeping(t)
	s.Dir = filepath.Join(s.Dir, "file")
	must(t, os.WriteFile(s.Dir, nil, 0o600))
	if _, err := build(s, 10, 1); !errors.Is(err, ErrStorage) {
		t.Errorf("got %v", err)
	}
}

func TestFormat1StillOpens(t *testing.T) {
	s := keeping(t)
	must(t, os.CopyFS(s.Dir, os.DirFS("testdata/format1")))
	tables := s.Kept(all)
	if len(tables) != 1 {
		t.Fatalf("%d tables", len(tables))
	}
	for i := range 12 {
		if found, _ := look(t, tables[0], 1+i/6, i%6); found != 1 {
			t.Errorf("entry %d was found %d times", i, found)
		}
	}
}

func TestATableThatIsCutWhileInUseKeepsItsSlots(t *testing.T) {
	const n = 500
	random := rand.New(rand.NewPCG(3, 4))
	for round := range 40 {
		s := keeping(t)
		s.Unmapped = round%4 == 0
		_, err := build(s, n, 1, 2, 3, 4, 5)
		must(t, err)
		table := s.Kept(func(name string) bool { return name != "2" && name != "5" })[0]
		table.SetTwin(func() (*Table, error) {
			b := new(Store).NewBuilder()
			defer b.Close()
			must(t, table.Refill(b, func(name string) error {
				file, _ := strconv.Atoi(name)
				return addFile(b, n, file)
			}))
			return b.Finish()
		})
		for i := range n * (round % 3) / 2 { // None of the blocks are checked by then, some or all.
			look(t, table, 1+i%4, i)
		}
		must(t, os.Truncate(table.path, random.Int64N(table.body.size)))
		for file, want := range []int{0, 1, 0, 1, 1, 0} {
			for i := range n {
				if found, intact := look(t, table, file, i); found != want || !intact || want == 1 && table.ID(uint32((file-1)*n+i)) != idOf(file, i) {
					t.Fatalf("round %d: entry %d of file %d was found %d times, or has moved", round, i, file, found)
				}
			}
		}
	}
}
