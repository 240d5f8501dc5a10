//go:build linux

package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// capped is the program with 256 MiB of memory, where the machine lets a test say so.
func capped(t *testing.T, repo *testrepo.Repo) program {
	rush, err := on(t, repo).within(t, 256*mib)
	if err != nil {
		t.Logf("running without a memory cap: %v", err)
	}
	return rush
}

// bomb is a zstd frame that expands to 4 GiB and does not say so.
func bomb() []byte {
	header, block, last := []byte{0x28, 0xb5, 0x2f, 0xfd, 0, 0x38}, []byte{2, 0, 0x10, ' '}, []byte{3, 0, 0x10, ' '}
	return append(append(header, bytes.Repeat(block, 32*kib-1)...), last...)
}

func forged(t *testing.T, nodes func(*testrepo.Forger) []testrepo.Node) *testrepo.Repo {
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	forger.Commit(nodes(forger)...)
	return repo
}

// replaceAll leaves one file in a directory of the repository.
func replaceAll(t *testing.T, repo *testrepo.Repo, dir string, data []byte) {
	for _, path := range repo.Files(t, dir) {
		testrepo.Must(t, os.Remove(path))
	}
	repo.Store(t, dir, data)
}

func oneFile(t *testing.T) *testrepo.Repo {
	return forged(t, func(f *testrepo.Forger) []testrepo.Node { return []testrepo.Node{f.File("a", "alpha")} })
}

func TestScryptPastTheLimit(t *testing.T) {
	for _, cost := range []string{`"N":1073741824,"r":8,"p":1`, `"N":1024,"r":8,"p":1000000`, `"N":2,"r":100000000,"p":1`, `"N":4611686018427387904,"r":4,"p":4`} {
		t.Run(cost, func(t *testing.T) {
			repo := oneFile(t)
			key, err := os.ReadFile(repo.Files(t, "keys")[0])
			testrepo.Must(t, err)
			replaceAll(t, repo, "keys", bytes.Replace(key, []byte(`"N":1024,"r":8,"p":3`), []byte(cost), 1))
			capped(t, repo).restore(t, t.TempDir()).exits(t, 1, "scrypt", "limit")
		})
	}
}

func TestUnknownRepositoryVersion(t *testing.T) {
	repo := oneFile(t)
	config := fmt.Sprintf(`{"version":3,"id":"%064d","chunker_polynomial":"25b468838dcb75"}`, 1)
	repo.Change(t, func() {
		testrepo.Must(t, os.WriteFile(filepath.Join(repo.Dir, "config"), repo.Seal(t, []byte(config)), 0o644))
	})
	capped(t, repo).restore(t, t.TempDir()).exits(t, 1, "version 3").inOneLine(t)
}

func TestBombAsFile(t *testing.T) {
	for _, dir := range []string{"index", "snapshots", "locks"} {
		t.Run(dir, func(t *testing.T) {
			repo := oneFile(t)
			replaceAll(t, repo, dir, repo.Seal(t, append([]byte{2}, bomb()...)))
			capped(t, repo).restore(t, t.TempDir()).exits(t, 1, "limit")
		})
	}
}

func TestOversizedFile(t *testing.T) {
	for _, dir := range []string{"config", "keys", "index", "snapshots"} {
		t.Run(dir, func(t *testing.T) {
			repo := oneFile(t)
			path := repo.Files(t, dir)[0]
			info, err := os.Stat(path)
			testrepo.Must(t, err)
			testrepo.Must(t, os.Truncate(path, 8<<30))
			defer func() { testrepo.Must(t, os.Truncate(path, info.Size())) }()
			capped(t, repo).restore(t, t.TempDir()).exits(t, 1, "limit")
		})
	}
}

// A bad node costs only itself. Each case forges one named "bad".
func TestBadNode(t *testing.T) {
	type forge = func(*testrepo.Forger) testrepo.Node
	withEntry := func(edit func(*testrepo.IndexEntry)) forge {
		return func(f *testrepo.Forger) testrepo.Node {
			node := f.File("bad", noise(1, 100))
			edit(&f.Entries[len(f.Entries)-1])
			return node
		}
	}
	bombOf := func(kind string, claimed int64) forge {
		return func(f *testrepo.Forger) testrepo.Node {
			id := f.Blob(kind, bomb())
			f.Entries[len(f.Entries)-1].UncompressedLength = claimed
			if kind == "tree" {
				return testrepo.Node{Name: "bad", Type: "dir", Mode: os.ModeDir | 0o755, Subtree: id}
			}
			return testrepo.Node{Name: "bad", Type: "file", Mode: 0o644, Size: claimed, Content: []string{id}}
		}
	}
	for name, bad := range map[string]forge{
		"data bomb":             bombOf("data", 1000),
		"data bomb that admits": bombOf("data", math.MaxUint32),
		"tree bomb":             bombOf("tree", 1000),
		"tree bomb that admits": bombOf("tree", math.MaxUint32),
		"same range as another": withEntry(func(e *testrepo.IndexEntry) { e.Offset = 0 }),
		"overlapping range":     withEntry(func(e *testrepo.IndexEntry) { e.Offset -= 20 }),
		"range over the rest":   withEntry(func(e *testrepo.IndexEntry) { e.Offset, e.Length = 0, 500 }),
		"offset past the pack":  withEntry(func(e *testrepo.IndexEntry) { e.Offset = mib }),
		"length past the pack":  withEntry(func(e *testrepo.IndexEntry) { e.Length = mib }),
		"end past 32 bits":      withEntry(func(e *testrepo.IndexEntry) { e.Offset = math.MaxUint32 - 10 }),
		"offset past 32 bits":   withEntry(func(e *testrepo.IndexEntry) { e.Offset += 1 << 32 }),
		"huge length":           withEntry(func(e *testrepo.IndexEntry) { e.Length = math.MaxInt32 }),
		"length below a MAC":    withEntry(func(e *testrepo.IndexEntry) { e.Length = 5 }),
		"ID of other content": func(f *testrepo.Forger) testrepo.Node {
			node, sum := f.File("bad", "this"), sha256.Sum256([]byte("that"))
			node.Content[0] = hex.EncodeToString(sum[:])
			f.Entries[len(f.Entries)-1].ID = node.Content[0]
			return node
		},
		"directory without subtree": func(*testrepo.Forger) testrepo.Node {
			return testrepo.Node{Name: "bad", Type: "dir", Mode: os.ModeDir | 0o755}
		},
	} {
		t.Run(name, func(t *testing.T) {
			good := testrepo.Files{"a": noise(2, 100), "z": noise(3, 100)}
			repo := forged(t, func(f *testrepo.Forger) []testrepo.Node {
				return []testrepo.Node{f.File("a", good["a"]), bad(f), f.File("z", good["z"])}
			})
			for _, order := range []string{"any", "sequential"} {
				target := t.TempDir()
				capped(t, repo).restore(t, target, "--write-order", order).exits(t, 1, "/bad", "There were 1 errors")
				assertHolds(t, target, good)
			}
		})
	}
}

func TestDuplicateNameDivertsNothing(t *testing.T) {
	outside, target := t.TempDir(), t.TempDir()
	repo := forged(t, func(f *testrepo.Forger) []testrepo.Node {
		link := testrepo.Node{Name: "twice", Type: "symlink", Mode: os.ModeSymlink | 0o777, LinkTarget: outside}
		return []testrepo.Node{f.File("a", "first"), link, f.Dir("twice", f.File("escaped", "x")), f.File("a", "second")}
	})
	capped(t, repo).restore(t, target).exits(t, 1, `"twice" stands twice`, `"a" stands twice`)
	assertHolds(t, target, testrepo.Files{"a": "first"})
	if written := testrepo.Survey(t, outside); len(written) > 0 {
		t.Errorf("written outside the target: %v", written)
	}
}

func TestAbsurdExpansion(t *testing.T) {
	for _, c := range []struct{ levels, width int }{{64, 2}, {4, 1000}} {
		t.Run(fmt.Sprint(c.width, " to the power of ", c.levels), func(t *testing.T) {
			repo := forged(t, func(f *testrepo.Forger) []testrepo.Node {
				node := f.File("", "leaf")
				for range c.levels {
					children := make([]testrepo.Node, c.width)
					for i := range children {
						children[i] = node
						children[i].Name = fmt.Sprintf("%04d", i)
					}
					node = f.Dir("top", children...)
				}
				return []testrepo.Node{node}
			})
			capped(t, repo).restore(t, t.TempDir()).exits(t, 1, "past the limit").inOneLine(t)
		})
	}
}

// nested has one file, "leaf", below so many directories of one name.
func nested(t *testing.T, name string, depth int) *testrepo.Repo {
	return forged(t, func(f *testrepo.Forger) []testrepo.Node {
		node := f.File("leaf", "one", "two", "three")
		for range depth {
			node = f.Dir(name, node)
		}
		return []testrepo.Node{node, f.File("z", "shallow")}
	})
}

func TestNestingPastTheLimit(t *testing.T) {
	target := t.TempDir()
	capped(t, nested(t, "d", 5000)).restore(t, target).exits(t, 1, "nested deeper than the limit")
	assertHolds(t, target, testrepo.Files{"z": "shallow"})
}

func TestPathLongerThanPathMax(t *testing.T) {
	name := strings.Repeat("n", 255)
	restoreAndMend(t, capped(t, nested(t, name, 40)), t.TempDir(), testrepo.Files{strings.Repeat(name+"/", 40) + "leaf": "onetwothree"})
}

func TestOddButWholeFiles(t *testing.T) {
	const emptyTree = `{"nodes":null}`
	repo := forged(t, func(f *testrepo.Forger) []testrepo.Node {
		short := f.File("a", "indexed twice, once too short")
		f.Entries[0].Length--
		f.File("", "indexed twice, once too short")
		return []testrepo.Node{short, f.File("b", "", "empty", "", "chunks", ""), f.File("c", emptyTree), f.Dir("d")}
	})
	files := testrepo.Files{"b": "emptychunks", "c": emptyTree}
	for _, order := range []string{"any", "sequential"} {
		target := t.TempDir()
		for range 2 {
			// Which entry counts is open, but success must mean the right content.
			if capped(t, repo).restore(t, target, "--verify", "--write-order", order).code == 0 {
				assertHolds(t, target, testrepo.Files{"a": "indexed twice, once too short"})
			}
			assertHolds(t, target, files)
		}
	}
}
