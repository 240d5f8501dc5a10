package testrepo

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/crypto/scrypt"
)

// Password opens every repository of this package.
const Password = "pässword"

// Repo is a local repository. When its test ends it must be byte for byte as
// this package last left it, with no lock behind.
type Repo struct {
	Dir  string
	key  []byte
	sums map[string][32]byte
}

// empty is a freshly initialised repository, kept because restic init takes seconds.
type empty struct{ config, keyFile, key []byte }

var (
	emptyMu sync.Mutex
	empties = map[string]empty{}
)

// New returns an empty repository of format 2, whose key opens quickly.
func New(t testing.TB) *Repo {
	t.Helper()
	return NewFormat(t, "2")
}

// NewFormat is New for a given repository format.
func NewFormat(t testing.TB, version string) *Repo {
	t.Helper()
	return newLike(t, version, version)
}

// CopyUnderAnotherKey returns what `restic copy` makes of the repository's snapshots, with the same password.
func (r *Repo) CopyUnderAnotherKey(t testing.TB) *Repo {
	t.Helper()
	other := newLike(t, "another key", "2")
	cmd := other.Command(t, "copy", "--no-lock", "--from-repo", r.Dir)
	cmd.Env = append(cmd.Env, "RESTIC_FROM_PASSWORD="+Password)
	other.Change(t, func() {
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("restic copy: %v\n%s", err, out)
		}
	})
	return other
}

// Clone returns a byte copy of the repository.
func (r *Repo) Clone(t testing.TB) *Repo {
	t.Helper()
	clone := &Repo{Dir: filepath.Join(t.TempDir(), "repo"), key: r.key}
	clone.Change(t, func() { Must(t, os.CopyFS(clone.Dir, os.DirFS(r.Dir))) })
	t.Cleanup(func() { clone.AssertUnchanged(t) })
	return clone
}

// newLike returns an empty repository, with the keys of all others of that family.
func newLike(t testing.TB, family, version string) *Repo {
	t.Helper()
	emptyMu.Lock()
	defer emptyMu.Unlock()
	if _, ok := empties[family]; !ok {
		empties[family] = initialise(t, version)
	}
	e := empties[family]
	r := &Repo{Dir: filepath.Join(t.TempDir(), "repo"), key: e.key}
	for _, dir := range []string{"data", "index", "keys", "locks", "snapshots"} {
		Must(t, os.MkdirAll(filepath.Join(r.Dir, dir), 0o755))
	}
	Must(t, os.WriteFile(filepath.Join(r.Dir, "config"), e.config, 0o644))
	r.Store(t, "keys", e.keyFile)
	t.Cleanup(func() { r.AssertUnchanged(t) })
	return r
}

// restic picks its chunker's polynomial at random. With a fixed one, seeded data gives the same chunks in every run.
const fixedPolynomial = `"chunker_polynomial": "2c5011ca3f9831"`

var polynomialField = regexp.MustCompile(`"chunker_polynomial": *"\w+"`)

func initialise(t testing.TB, version string) empty {
	t.Helper()
	r := &Repo{Dir: t.TempDir()}
	r.Run(t, "init", "--repository-version", version)
	masterJSON := r.Run(t, "cat", "masterkey", "--no-lock")
	var master struct {
		Encrypt []byte
		MAC     struct{ K, R []byte }
	}
	Must(t, json.Unmarshal(masterJSON, &master))
	key := slices.Concat(master.Encrypt, master.MAC.K, master.MAC.R)
	config := seal(t, key, polynomialField.ReplaceAll(r.Run(t, "cat", "config", "--no-lock"), []byte(fixedPolynomial)))

	salt := []byte(rand.Text() + rand.Text() + rand.Text())[:64]
	userKey, err := scrypt.Key([]byte(Password), salt, 1024, 8, 3, 64)
	Must(t, err)
	keyFile, err := json.Marshal(struct {
		KDF  string `json:"kdf"`
		N    int    `json:"N"`
		R    int    `json:"r"`
		P    int    `json:"p"`
		Salt []byte `json:"salt"`
		Data []byte `json:"data"`
	}{"scrypt", 1024, 8, 3, salt, seal(t, userKey, masterJSON)})
	Must(t, err)
	return empty{config, keyFile, key}
}

// Change runs a deliberate change of the repository's files.
func (r *Repo) Change(t testing.TB, change func()) {
	t.Helper()
	change()
	r.sums = r.checksums(t)
}

// Store adds a file under its hash to a directory of the repository, and returns its name.
func (r *Repo) Store(t testing.TB, dir string, data []byte) string {
	t.Helper()
	name := hash(data)
	if dir == "data" {
		dir = filepath.Join(dir, name[:2])
	}
	r.Change(t, func() {
		Must(t, os.MkdirAll(filepath.Join(r.Dir, dir), 0o755))
		Must(t, os.WriteFile(filepath.Join(r.Dir, dir, name), data, 0o644))
	})
	return name
}

// Files returns the paths of the files under a directory of the repository, sorted.
func (r *Repo) Files(t testing.TB, dir string) []string {
	t.Helper()
	var paths []string
	Must(t, filepath.WalkDir(filepath.Join(r.Dir, dir), func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

// AssertUnchanged fails if a file has come, gone or changed since the last Change.
func (r *Repo) AssertUnchanged(t testing.TB) {
	t.Helper()
	if now := r.checksums(t); !maps.Equal(now, r.sums) {
		t.Errorf("the repository was changed (-before +after):\n%s", cmp.Diff(r.sums, now))
	}
}

func (r *Repo) checksums(t testing.TB) map[string][32]byte {
	t.Helper()
	sums := map[string][32]byte{}
	for _, path := range r.Files(t, "") {
		// A concurrent process may remove its lock between the listing and the read.
		if data, err := os.ReadFile(path); err == nil {
			sums[strings.TrimPrefix(path, r.Dir)] = sha256.Sum256(data)
		}
	}
	return sums
}

func hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
