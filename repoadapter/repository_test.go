package repoadapter

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

var must = testrepo.Must

func tryOpen(t *testing.T, where string, o Options) (*Repository, error) {
	t.Helper()
	link, err := location.Open(t.Context(), where, location.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, link.Close()) })
	if o.Password == nil {
		o.Password = passwords(testrepo.Password)
	}
	r, err := Open(t.Context(), link, o)
	if err == nil {
		t.Cleanup(r.Close)
	}
	return r, err
}

func open(t *testing.T, repo *testrepo.Repo) *Repository {
	t.Helper()
	r, err := tryOpen(t, repo.Dir, Options{})
	must(t, err)
	return r
}

func passwords(answers ...string) func(int) (string, error) {
	return func(attempt int) (string, error) {
		if attempt == len(answers) {
			return "", ErrWrongPassword
		}
		return answers[attempt], nil
	}
}

func loadIndex(t *testing.T, r *Repository) *Index {
	t.Helper()
	ix, err := r.LoadIndex(t.Context(), func(int, int) {})
	must(t, err)
	return ix
}

// rootNames lists the top of the latest snapshot.
func rootNames(t *testing.T, r *Repository) (names []string) {
	t.Helper()
	snapshot, err := r.FindSnapshot(t.Context(), "latest", SnapshotFilter{})
	must(t, err)
	ix := loadIndex(t, r)
	trees := r.Trees(t.Context(), ix, TreeOptions{Sweep: true})
	defer trees.Close()
	nodes, err := trees.Load(t.Context(), ix.Root(snapshot))
	must(t, err)
	for _, node := range nodes {
		names = append(names, node.Name)
	}
	return names
}

func expectError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestEachKeyIsTried(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	second := filepath.Join(testrepo.Files{"password": "second"}.Write(t, t.TempDir()), "password")
	repo.Run(t, "key", "add", "--new-password-file", second)
	repo.Store(t, "keys", []byte("not a key"))
	for _, answers := range [][]string{{testrepo.Password}, {"wrong", "second"}} {
		_, err := tryOpen(t, repo.Dir, Options{Password: passwords(answers...), KeyHint: "f"})
		must(t, err)
	}
	if _, err := tryOpen(t, repo.Dir, Options{Password: passwords("wrong")}); !errors.Is(err, ErrWrongPassword) {
		t.Errorf("wrong password: %v", err)
	}
}

func TestOpenRefuses(t *testing.T) {
	t.Parallel()
	if _, err := tryOpen(t, t.TempDir(), Options{}); !errors.Is(err, ErrNoRepository) {
		t.Errorf("an empty directory: %v", err)
	}
	repo := testrepo.New(t)
	repo.Change(t, func() {
		must(t, os.WriteFile(filepath.Join(repo.Dir, "config"), repo.Seal(t, []byte(`{"version":3}`)), 0o600))
	})
	_, err := tryOpen(t, repo.Dir, Options{})
	expectError(t, err, "unsupported repository version 3")
}

func TestScryptLimits(t *testing.T) {
	for parameters, want := range map[[3]int64]string{
		{1 << 20, 8, 16}: "", {1 << 21, 8, 1}: "past the limit", {1 << 15, 8, 513}: "past the limit", {2, 1 << 62, 4}: "past the limit",
		{1000, 8, 1}: "invalid", {1024, 0, 1}: "invalid", {1024, 8, -1}: "invalid",
	} {
		_, err := parseKeyFile(fmt.Appendf(nil, `{"kdf":"scrypt","N":%d,"r":%d,"p":%d}`, parameters[0], parameters[1], parameters[2]))
		if want == "" {
			must(t, err)
		} else {
			expectError(t, err, want)
		}
	}
}

func TestFindSnapshotAgreesWithRestic(t *testing.T) {
	t.Parallel()
	repo, dir := testrepo.New(t), testrepo.Files{"f": "x"}.Write(t, t.TempDir())
	repo.Backup(t, dir, "--host", "one", "--tag", "x,y", "--time", "2021-01-01 00:00:00")
	repo.Backup(t, dir, "--host", "one", "--time", "2022-01-01 00:00:00")
	repo.Backup(t, dir, "--host", "two", "--tag", "x", "--time", "2023-01-01 00:00:00")
	var all []struct {
		ID    string
		Paths []string
	}
	must(t, json.Unmarshal(repo.Run(t, "snapshots", "--json", "--no-lock"), &all))
	r := open(t, repo)
	for _, c := range []struct {
		name   string
		filter SnapshotFilter
		want   int
	}{
		{"latest", SnapshotFilter{}, 2},
		{"latest", SnapshotFilter{Hosts: []string{"none", "one"}}, 1},
		{"latest", SnapshotFilter{Tags: [][]string{{"x", "y"}, {"z"}}}, 0},
		{"latest", SnapshotFilter{Tags: [][]string{{""}}}, 1},
		{"latest", SnapshotFilter{Paths: []string{all[0].Paths[0] + "/"}}, 2},
		{all[0].ID[:8], SnapshotFilter{Hosts: []string{"two"}}, 0},
	} {
		snapshot, err := r.FindSnapshot(t.Context(), c.name, c.filter)
		must(t, err)
		if snapshot.ID.String() != all[c.want].ID {
			t.Errorf("%s %+v gave %v, want number %d", c.name, c.filter, snapshot, c.want)
		}
	}
	for _, name := range []string{"latest", "", "xyz"} {
		if _, err := r.FindSnapshot(t.Context(), name, SnapshotFilter{Paths: []string{"/other"}}); !errors.Is(err, ErrNoSnapshot) {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestRefreshSeesABackupMadeSinceOpen(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	r := open(t, repo)
	early := loadIndex(t, r)
	forger := repo.Forge(t)
	file := forger.File("f", "content")
	forger.Commit(file)
	ix, err := r.Refresh(t.Context(), early, func(int, int) {})
	must(t, err)
	id, _ := parseID([]byte(file.Content[0]))
	if early.Data(id) != NoBlob || ix.Data(id) == NoBlob || !slices.Equal(slices.Collect(ix.DataBlobs()), []Blob{ix.Data(id)}) {
		t.Errorf("the blob is %d before and %d after", early.Data(id), ix.Data(id))
	}
}

func TestADamagedIndexFileIsSetAside(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	forger.Commit(forger.File("f", "content"))
	repo.Store(t, "index", []byte("neither encrypted nor JSON, but long enough"))
	r := open(t, repo)
	if damaged := loadIndex(t, r).Damaged; len(damaged) != 1 || !slices.Equal(rootNames(t, r), []string{"f"}) {
		t.Errorf("damaged: %v", damaged)
	}
}

func TestCache(t *testing.T) {
	t.Parallel()
	repo, ours, restics := testrepo.New(t), t.TempDir(), t.TempDir()
	repo.Backup(t, testrepo.Files{"a-telling-name": "x"}.Write(t, t.TempDir()))
	model := slownet.New(repo.Dir, slownet.Model{})
	server := httptest.NewServer(model)
	defer server.Close()
	packReads := func(o Options) int64 {
		model.Reset()
		r, err := tryOpen(t, "rest:"+server.URL, o)
		must(t, err)
		if names := rootNames(t, r); !slices.Equal(names, []string{"a-telling-name"}) {
			t.Errorf("names are %q", names)
		}
		r.Close()
		return model.Counts().PackReads
	}
	if cold, warm := packReads(Options{CacheDir: ours}), packReads(Options{CacheDir: ours}); cold != 1 || warm != 0 {
		t.Errorf("%d pack reads cold, %d warm", cold, warm)
	}
	files, _ := filepath.Glob(filepath.Join(ours, "*", "*", "*", "*"))
	for _, path := range files {
		if data, _ := os.ReadFile(path); bytes.Contains(data, []byte("telling")) || bytes.Contains(data, []byte("tree")) {
			t.Errorf("%s holds plaintext", path)
		}
		testrepo.FlipByte(t, path, 20)
	}
	if spoilt := packReads(Options{CacheDir: ours}); len(files) != 3 || spoilt != 1 {
		t.Errorf("%d pack reads with all %d cached files spoilt", spoilt, len(files))
	}

	repo.Run(t, "ls", "latest", "--no-lock", "--no-cache=false", "--cache-dir", restics)
	if borrowed := packReads(Options{CacheDir: t.TempDir(), ResticCacheDir: restics}); borrowed != 0 {
		t.Errorf("%d pack reads beside restic's warm cache", borrowed)
	}
}
