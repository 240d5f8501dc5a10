package blobtable

import (
	"os"
	"testing"
)

func TestATableThatIsOverwrittenWhileInUseKeepsItsAnswers(t *testing.T) {
	const n, slot = 500, 7
	want := entryOf(1, slot)
	find := func(table *Table) bool {
		found, intact := look(t, table, 1, slot)
		return found == 1 && intact
	}
	entries := func(table *Table) (from, to int64) { return 0, table.packsAt() }
	for name, c := range map[string]struct {
		spoilt func(*Table) (from, to int64)
		right  func(*Table) bool
	}{
		"ID":      {entries, func(table *Table) bool { return table.ID(slot) == want.ID }},
		"place":   {entries, func(table *Table) bool { return table.Place(slot) == want.Place }},
		"entries": {entries, find},
		"cells":   {func(table *Table) (from, to int64) { return table.cellsAt(), table.cellsAt() + n*cellSize }, find},
		"starts":  {func(table *Table) (from, to int64) { return table.startsAt(), table.body.size }, find},
	} {
		table, err := build(keeping(t), n, 1)
		must(t, err)
		table.SetTwin(func() (*Table, error) { return build(new(Store), n, 1) })
		for i := range n { // Now every block has been checked.
			look(t, table, 1, i)
		}
		data, err := os.ReadFile(table.path)
		must(t, err)
		from, to := c.spoilt(table)
		for i := from; i < to; i++ {
			data[i] ^= 0x3f
		}
		file, err := os.OpenFile(table.path, os.O_WRONLY, 0)
		must(t, err)
		_, err = file.WriteAt(data[from:to], from)
		must(t, err)
		must(t, file.Close())
		if !c.right(table) {
			t.Errorf("%s: a wrong answer", name)
		}
	}
}
