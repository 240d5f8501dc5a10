//go:build unix

package location_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

var sites = []struct {
	name  string
	start func(*testing.T) site
}{
	{"local", localSite}, {"rest", restSite}, {"rest-v1", restV1Site}, {"sftp", sftpSite}, {"rclone", rcloneSite},
	{"s3", s3Site}, {"minio", minioSite}, {"azure", azureSite}, {"gs", gsSite}, {"swift", swiftSite}, {"b2", b2Site},
}

// contract is a site that holds a snapshot of source, and a pack whose content is known.
type contract struct {
	site
	link   *link.Link
	source string
	restic func(t *testing.T, args ...string) []byte
}

var (
	content = testrepo.Noise(1, 3<<20+17)
	pack    = backend.File{Kind: backend.Pack, Name: hash(content)}
)

// brief is enough for the retries that a test wants, and soon over for a fault that stays.
const brief = 300 * time.Millisecond

func hash(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

func TestContract(t *testing.T) {
	source := testrepo.Files{"a": "text", "dir/b": string(testrepo.Noise(2, 2<<20))}.Write(t, t.TempDir())
	program := filepath.Join(t.TempDir(), "restic-rush")
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", program, "../../../cmd/restic-rush").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, s := range sites {
		t.Run(s.name, func(t *testing.T) {
			c := newContract(t, s.start(t), source)
			t.Run("files", c.files)
			t.Run("ranges", c.ranges)
			t.Run("bad ranges", c.badRanges)
			t.Run("locks", c.locks)
			if c.location != "" {
				t.Run("restore", func(t *testing.T) { c.restore(t, program) })
			}
			if c.gate != nil {
				t.Run("faults", c.faults)
				t.Run("caps", c.caps)
				t.Run("bad pack", c.badPack)
				t.Run("spoilt listings", c.spoiltListings)
			}
			if !strings.HasPrefix(s.name, "r") { // Over REST, the server decides what a listing has.
				t.Run("subfolder", c.subfolder)
			}
			if c.pageSize > 0 {
				t.Run("pages", c.pages)
			}
		})
	}
}

// newContract has restic back up to the site. Only the config and a key that opens quickly are put there first.
func newContract(t *testing.T, s site, source string) contract {
	repo := testrepo.New(t)
	c := contract{site: s, source: source, restic: func(t *testing.T, args ...string) []byte {
		if !s.copyIn {
			args = append(s.flags(), args...)
		}
		return repo.Run(t, args...)
	}}
	backup := func() {
		if s.copyIn {
			repo.Backup(t, source)
		} else {
			repo.Backup(t, source, s.flags()...)
		}
	}
	if s.copyIn {
		repo.Store(t, "data", content)
		backup()
	}
	s.copyRepo(t, repo)
	if !s.copyIn {
		s.put(pack.Path(), content)
		backup()
	}
	c.options.RetryFor = brief
	c.link = c.open(t)
	return c
}

func read(t *testing.T, l *link.Link, file backend.File, offset, length int) ([]byte, error) {
	body, err := l.Open(t.Context(), file, int64(offset), int64(length))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(body)
	return data, errors.Join(err, body.Close())
}

func checkRead(t *testing.T, l *link.Link, offset, length int) {
	t.Helper()
	want := content[offset:]
	if length > 0 {
		want = want[:length]
	}
	if got, err := read(t, l, pack, offset, length); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes at %d: got %d other bytes, error %v", length, offset, len(got), err)
	}
}

func names(t *testing.T, l *link.Link, kind backend.Kind) []string {
	t.Helper()
	entries, err := l.List(t.Context(), kind)
	if !errors.Is(err, backend.ErrNotFound) {
		must(t, err)
	}
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name)
	}
	return slices.Sorted(slices.Values(names))
}

func (c contract) files(t *testing.T) {
	for kind, word := range map[backend.Kind]string{backend.Key: "keys", backend.Snapshot: "snapshots", backend.Index: "index", backend.Pack: "packs"} {
		want := slices.Sorted(strings.FieldsSeq(string(c.restic(t, "list", word, "--no-lock", "--quiet"))))
		if got := names(t, c.link, kind); len(got) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, restic lists %q", kind, got, want)
		}
		entries, err := c.link.List(t.Context(), kind)
		must(t, err)
		for _, entry := range entries {
			data, err := read(t, c.link, backend.File{Kind: kind, Name: entry.Name}, 0, 0)
			if err != nil || hash(data) != entry.Name || entry.Size != -1 && entry.Size != int64(len(data)) {
				t.Errorf("%s %v: got %d bytes with hash %s, error %v", kind, entry, len(data), hash(data), err)
			}
		}
	}
	if config, err := read(t, c.link, backend.File{Kind: backend.Config}, 0, 0); err != nil || len(config) < 100 {
		t.Errorf("config: got %d bytes, error %v", len(config), err)
	}
}

func (c contract) ranges(t *testing.T) {
	last := len(content) - 1
	ranges := [][2]int{{0, 1}, {last, 1}, {last, 0}, {1, 0}, {0, len(content)}, {32<<10 - 1, 128 << 10}}
	for random := rand.New(rand.NewPCG(1, 2)); len(ranges) < 24; {
		offset := random.IntN(last)
		ranges = append(ranges, [2]int{offset, 1 + random.IntN(min(last-offset, 300_000))})
	}
	l := c.link
	if c.gate != nil {
		// The link replaces a request that others overtake on a new connection. A lone one is never overtaken.
		for _, r := range ranges {
			checkRead(t, l, r[0], r[1])
		}
		l = c.open(t)
	}
	var all sync.WaitGroup
	for _, r := range ranges {
		all.Go(func() { checkRead(t, l, r[0], r[1]) })
	}
	// A reader that is closed early must not harm the others.
	body, err := l.Open(t.Context(), pack, 0, int64(len(content)))
	must(t, err)
	must(t, body.Close())
	all.Wait()
	if stats := c.link.Stats(); stats.Retries != 0 {
		t.Errorf("a sound server caused retries: %+v", stats)
	}
}

func (c contract) badRanges(t *testing.T) {
	for _, length := range []int{0, 10} {
		if _, err := read(t, c.link, backend.File{Kind: backend.Pack, Name: hash(nil)}, 0, length); !errors.Is(err, backend.ErrNotFound) {
			t.Errorf("%d bytes of a missing file: got %v", length, err)
		}
	}
	for _, offset := range []int{len(content) - 5, len(content), len(content) + 5} {
		got, err := read(t, c.link, pack, offset, 10)
		if !errors.Is(err, backend.ErrTooShort) || !bytes.Equal(got, content[min(offset, len(content)):]) {
			t.Errorf("10 bytes at %d of %d: got %d bytes, error %v", offset, len(content), len(got), err)
		}
	}
}

func (c contract) locks(t *testing.T) {
	data := []byte("a lock")
	lock := backend.File{Kind: backend.Lock, Name: hash(data)}
	must(t, c.link.SaveLock(t.Context(), lock.Name, data))
	if got := names(t, c.link, backend.Lock); !slices.Equal(got, []string{lock.Name}) {
		t.Errorf("locks after saving one: %q", got)
	}
	if got, err := read(t, c.link, lock, 0, 0); err != nil || !bytes.Equal(got, data) {
		t.Errorf("got %q, error %v", got, err)
	}
	if !c.copyIn && !bytes.Contains(c.restic(t, "list", "locks", "--no-lock"), []byte(lock.Name)) {
		t.Error("restic does not see the lock")
	}
	must(t, c.link.RemoveLock(t.Context(), lock.Name))
	if got := names(t, c.link, backend.Lock); len(got) != 0 {
		t.Errorf("locks after removing it: %q", got)
	}
}

func (c contract) restore(t *testing.T, program string) {
	target := t.TempDir()
	cmd := exec.CommandContext(t.Context(), program, append(c.flags(), "--no-cache", "restore", "latest", "--target", target)...)
	cmd.Env = append(testrepo.Environ(), "RESTIC_PASSWORD="+testrepo.Password)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	testrepo.AssertSameTree(t, target, c.source)
	if left := names(t, c.link, backend.Lock); len(left) > 0 {
		t.Errorf("locks left behind: %q", left)
	}
}

func (c contract) pages(t *testing.T) {
	want := names(t, c.link, backend.Snapshot)
	for i := range c.pageSize + 5 {
		name := hash([]byte(fmt.Sprint(i)))
		c.put("snapshots/"+name, []byte("x"))
		want = append(want, name)
	}
	c.put("snapshots-old/"+hash(nil), []byte("x"))
	slices.Sort(want)
	// Begun anew at each refusal, the listing would never get past its first page.
	var seen atomic.Int64
	c.gate.during(t, func(w http.ResponseWriter, _ *http.Request) bool {
		refused := seen.Add(1)%2 == 0
		if refused {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return refused
	})
	if got := names(t, c.link, backend.Snapshot); !slices.Equal(got, want) {
		t.Errorf("got %d names, want %d", len(got), len(want))
	}
}

// faults shows that each client library leaves the retrying to the link, and lets it see why a request failed.
func (c contract) faults(t *testing.T) {
	maintenance := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "3600")
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	cut := func(w http.ResponseWriter, r *http.Request) {
		whole := httptest.NewRecorder()
		c.gate.next.ServeHTTP(whole, r)
		maps.Copy(w.Header(), whole.Header())
		w.WriteHeader(whole.Code)
		_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()/2])
		panic(http.ErrAbortHandler)
	}
	ignoreRange := func(w http.ResponseWriter, _ *http.Request) {
		http.ServeContent(w, httptest.NewRequest(http.MethodGet, "/", nil), "", time.Now(), bytes.NewReader(content))
	}
	for _, test := range []struct {
		name     string
		first    http.HandlerFunc
		requests int64
	}{
		{"400", status(400), 2}, {"403", status(403), 2}, {"429", status(429), 2}, {"499", status(499), 2}, {"500", status(500), 2},
		{"503", status(503), 2}, {"cut", cut, 2}, {"range ignored", ignoreRange, 1}, {"long Retry-After", maintenance, 2},
	} {
		t.Run(test.name, func(t *testing.T) {
			seen := c.gate.once(t, test.first)
			before := c.link.Stats()
			checkRead(t, c.link, 1000, 200_000)
			if made := c.link.Stats().Requests - before.Requests; made != test.requests || seen.Load() != made {
				t.Errorf("the link made %d requests and the server saw %d; want %d", made, seen.Load(), test.requests)
			}
		})
	}
}
