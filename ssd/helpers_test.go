package ssd

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
)

// tester is what testing.T and rapid.T share.
type tester interface {
	Helper()
	Fatalf(format string, args ...any)
	Errorf(format string, args ...any)
}

// chunk describes test chunk n, alone in its range.
func chunk(n int, stored uint32) Want {
	return Want{ID: sha256.Sum256(fmt.Append(nil, n)), Stored: stored, Refs: 1, Run: stored}
}

func chunks(first, count int, stored uint32) []Want {
	wants := make([]Want, count)
	for i := range wants {
		wants[i] = chunk(first+i, stored)
	}
	return wants
}

func content(w Want) []byte {
	p := make([]byte, w.Stored)
	_, _ = rand.NewChaCha8(w.ID).Read(p)
	return p
}

type warnings struct {
	mu   sync.Mutex
	list []string
}

func (w *warnings) add(s string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.list = append(w.list, s)
}

func (w *warnings) count(kind trouble) (n int) {
	for _, s := range w.list {
		n += bytes.Count([]byte(s), []byte(consequences[kind]))
	}
	return n
}

func check(t tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func open(t tester, o Options) *Stage {
	t.Helper()
	s, err := Open(o)
	check(t, err)
	return s
}

// outcome counts what a run got from the stage.
type outcome struct{ hits, bad int }

// consume uses a batch as a restore does.
func consume(b *Batch, wants []Want) (o outcome) {
	for i, w := range wants {
		if b.Has(i) {
			if reads(b, i, w) {
				o.hits++
				continue
			}
			o.bad++
			b.Drop(i)
		}
		if b.Admits(i) {
			b.Offer(i, content(w))
		}
	}
	return o
}

func reads(b *Batch, i int, w Want) bool {
	got := make([]byte, w.Stored)
	return b.Read(i, got) == nil && bytes.Equal(got, content(w))
}

func restore(t tester, o Options, wants []Want) outcome {
	t.Helper()
	s := open(t, o)
	got := consume(s.Expect(wants), wants)
	check(t, s.Close())
	return got
}

func wantHits(t tester, o Options, wants []Want, hits int) {
	t.Helper()
	if got := restore(t, o, wants); got != (outcome{hits: hits}) {
		t.Fatalf("got %+v of %d chunks, want %d hits and none bad", got, len(wants), hits)
	}
}

// diskUse adds up files and directories in whole blocks, as du does.
func diskUse(dir string) (total int64) {
	_ = filepath.WalkDir(dir, func(_ string, e fs.DirEntry, err error) error {
		if err == nil {
			if info, err := e.Info(); err == nil {
				total += (info.Size() + 4095) &^ 4095
			}
		}
		return nil
	})
	return total
}

func withinSize(t tester, o Options) {
	t.Helper()
	if used := diskUse(o.Dir); used > o.Size {
		t.Fatalf("the stage takes %d bytes, over its size of %d", used, o.Size)
	}
}

func glob(t tester, dir, suffix string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*", "*"+suffix))
	check(t, err)
	return paths
}

func flipByte(t *testing.T, path string, at int) {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	data[at] ^= 0x40
	check(t, os.WriteFile(path, data, 0o600))
}
