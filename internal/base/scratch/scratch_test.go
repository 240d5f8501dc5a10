package scratch

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// eachSpace tries a space with room on the disk, and one without.
func eachSpace(t *testing.T, test func(t *testing.T, s *Space, hasDisk bool)) {
	for name, hasDisk := range map[string]bool{"disk": true, "no disk": false} {
		t.Run(name, func(t *testing.T) {
			dir, warnings := t.TempDir(), 0
			s := &Space{dirs: []string{"", filepath.Join(dir, "absent")}, warn: func(string) { warnings++ }}
			if hasDisk {
				s.dirs = append(s.dirs, dir)
			}
			test(t, s, hasDisk)
			s.Close()
			if left, _ := os.ReadDir(dir); len(left) > 0 || hasDisk != (warnings == 0) || warnings > 1 {
				t.Errorf("%d files left, %d warnings", len(left), warnings)
			}
		})
	}
}

func TestTableAgreesWithAMap(t *testing.T) {
	eachSpace(t, func(t *testing.T, s *Space, hasDisk bool) {
		random, table, model := rand.New(rand.NewPCG(1, 2)), NewTable[uint32, uint64](s), map[uint32]uint64{}
		for _, sets := range []int{1000, 100_000} {
			for range sets {
				key := random.Uint32N(3_000_000)
				model[key] = random.Uint64()
				table.Set(key, model[key])
			}
			for key := range uint32(3_000_100) {
				if got := table.Get(key); got != model[key] {
					t.Fatalf("key %d has %d, want %d", key, got, model[key])
				}
			}
			if sets == 1000 && s.heap > sparseBytes || hasDisk && s.heap > heapBytes {
				t.Errorf("%d keys take %d bytes of the heap", len(model), s.heap)
			}
		}
		table.Clear()
		for key := range model {
			if table.Get(key) != 0 {
				t.Fatalf("key %d is not cleared", key)
			}
		}
	})
}

func TestShelfGivesBackRecordsAndWritesNoPlaintext(t *testing.T) {
	record := func(key uint32) []byte {
		return bytes.Repeat([]byte{'s', 'e', 'c', 'r', 'e', 't', byte(key)}, int(key)*7)
	}
	eachSpace(t, func(t *testing.T, s *Space, hasDisk bool) {
		shelf, lost := NewShelf[uint32](s), 0
		shelf.Put(5, []byte("replaced"))
		for key := range uint32(1000) {
			shelf.Put(key, record(key))
		}
		for key := range uint32(1000) {
			if got := shelf.Get(key); got == nil {
				lost++
			} else if !bytes.Equal(got, record(key)) {
				t.Fatalf("record %d is wrong", key)
			}
		}
		if hasDisk != (lost == 0) || shelf.Get(1000) != nil || len(shelf.pending) > heapBytes+lengthBytes {
			t.Errorf("%d records lost, %d bytes in memory", lost, len(shelf.pending))
		}
		if hasDisk {
			if written, err := io.ReadAll(shelf.file); err != nil || len(written) == 0 || bytes.Contains(written, []byte("secret")) {
				t.Errorf("the file has %d bytes, or plaintext: %v", len(written), err)
			}
		}
	})
}
