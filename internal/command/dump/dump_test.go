//go:build unix

package dump

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pkg/xattr"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/planner"
)

// dumpWith returns what reaches a pipe.
func dumpWith(t *testing.T, s *session.Session, spec string, o Options) ([]byte, error) {
	t.Helper()
	r, w := pipe(t)
	output := make(chan []byte)
	go func() {
		data, _ := io.ReadAll(r)
		output <- data
	}()
	o.Stdout = w
	err := Run(t.Context(), s, testsession.Find(t, s, spec), o)
	testrepo.Must(t, w.Close())
	return <-output, err
}

func dumpLatest(t *testing.T, repo *testrepo.Repo, o Options) ([]byte, error) {
	t.Helper()
	return dumpWith(t, testsession.Open(t, repo.Dir, session.Tuning{}), "latest", o)
}

func pipe(t *testing.T) (r, w *os.File) {
	t.Helper()
	r, w, err := os.Pipe()
	testrepo.Must(t, err)
	t.Cleanup(func() { _, _ = r.Close(), w.Close() })
	return r, w
}

func variedRepo(t *testing.T) *testrepo.Repo {
	t.Helper()
	long := strings.Repeat("n", 70)
	files := testrepo.Files{
		"big": string(testrepo.Noise(1, 3<<20)) + strings.Repeat("compressible text ", 200_000), "empty": "", "block": strings.Repeat("b", blockSize),
		"d/grüße": "utf-8", "d/attrs": "x", "d/" + long + "/" + long: "split", "d/" + long + long: "long", "d/sub/a": "a",
	}
	for i := range 2 * jobPieces {
		files[fmt.Sprint("many/", i)] = strings.Repeat("m", i%7)
	}
	dir := files.Write(t, t.TempDir())
	testrepo.Must(t, errors.Join(
		os.Symlink("sub/a", dir+"/d/link"), os.Symlink(long+long, dir+"/far"), os.Link(dir+"/block", dir+"/hard"),
		syscall.Mkfifo(dir+"/fifo", 0o600), syscall.Mkfifo(dir+"/d/fifo", 0o600),
		os.Chmod(dir+"/block", 0o755|os.ModeSetuid), os.Chmod(dir+"/d/sub", 0o777|os.ModeSticky),
		os.Chtimes(dir+"/empty", time.Time{}, time.Unix(-1000, 6e8)),
	))
	// Where the file system has none, restic's archive has none either.
	_ = xattr.Set(dir+"/d/attrs", "user.colour", []byte("bl\x00ue"))
	const noID = "\xff\xff\xff\xff"
	acl := aclVersion + "\x01\x00\x07\x00" + noID + "\x02\x00\x05\x00\xe8\x03\x00\x00\x04\x00\x04\x00" + noID +
		"\x08\x00\x02\x00\x07\x00\x00\x00\x10\x00\x07\x00" + noID + "\x20\x00\x01\x00" + noID
	_ = xattr.Set(dir+"/d/attrs", "system.posix_acl_access", []byte(acl))
	_ = xattr.Set(dir+"/d/sub", "system.posix_acl_default", []byte(acl))
	repo := testrepo.New(t)
	repo.Backup(t, dir)
	return repo
}

func zipMembers(t *testing.T, archive []byte) (members []string) {
	t.Helper()
	r, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	testrepo.Must(t, err)
	for _, f := range r.File {
		body, err := f.Open()
		testrepo.Must(t, err)
		content, err := io.ReadAll(body)
		testrepo.Must(t, err)
		header := f.FileHeader
		header.CompressedSize, header.CompressedSize64 = 0, 0 //nolint:staticcheck // the reader fills both
		members = append(members, fmt.Sprintf("%+v %x", header, sha256.Sum256(content)))
	}
	return members
}

// accepts tells whether an outside tool takes an archive, from a file, for sound.
func accepts(t *testing.T, archive []byte, tool ...string) bool {
	t.Helper()
	if _, err := exec.LookPath(tool[0]); err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	name := filepath.Join(t.TempDir(), "archive")
	testrepo.Must(t, os.WriteFile(name, archive, 0o600))
	cmd := exec.Command(tool[0], append(tool[1:], name)...)
	cmd.Dir = t.TempDir()
	err := cmd.Run()
	if !errors.As(err, new(*exec.ExitError)) {
		testrepo.Must(t, err)
	}
	return err == nil
}

func TestOutputEqualsRestics(t *testing.T) {
	t.Parallel()
	repo := variedRepo(t)
	s := testsession.Open(t, repo.Dir, session.Tuning{})
	for _, args := range [][2]string{{"latest", "/"}, {"latest", "d//sub/"}, {"latest:d", "/"}, {"latest:d", "sub"}, {"latest", "big"}, {"latest", "/empty"}} {
		want := repo.Run(t, "dump", "--no-lock", args[0], args[1])
		for _, s.Tuning.Window = range []int64{1, 2000, 1 << 30} {
			got, err := dumpWith(t, s, args[0], Options{Path: args[1]})
			if err != nil || !bytes.Equal(got, want) {
				t.Errorf("%q, window %d: %d bytes that differ from restic's %d: %v", args, s.Tuning.Window, len(got), len(want), err)
			}
		}
	}
	for _, path := range []string{"", ".", "../big", "/nope", "/fifo", "/far", "/big/x"} {
		if got, err := dumpWith(t, s, "latest", Options{Path: path}); err == nil || len(got) > 0 {
			t.Errorf("%q gave %d bytes and %v", path, len(got), err)
		}
	}

	want := repo.Run(t, "dump", "--no-lock", "latest", "/", "-a", "zip")
	for _, memory := range []int64{1, 0} {
		got, err := dumpWith(t, testsession.Open(t, repo.Dir, session.Tuning{Memory: memory, Window: memory}), "latest", Options{Path: "/", Format: Zip})
		testrepo.Must(t, err)
		if diff := cmp.Diff(zipMembers(t, want), zipMembers(t, got)); diff != "" || len(got) > len(want)*102/100 {
			t.Errorf("the zip has %d bytes, restic's %d:\n%s", len(got), len(want), diff)
		}
		if !accepts(t, got, "unzip", "-tq") {
			t.Error("unzip rejects the zip")
		}
	}
}

// repeatingRepo has one file in which 4 MiB of chunks come three times over.
func repeatingRepo(t *testing.T) (repo *testrepo.Repo, content []byte) {
	t.Helper()
	repo = testrepo.New(t)
	forger := repo.Forge(t)
	var parts []string
	for i := range 64 {
		parts = append(parts, string(testrepo.Noise(byte(i), 64<<10)))
	}
	file := forger.File("f", parts...)
	file.Content, file.Size = append(append(file.Content, file.Content...), file.Content...), 3*file.Size
	forger.Commit(file)
	return repo, bytes.Repeat([]byte(strings.Join(parts, "")), 3)
}

func TestEveryPolicyYieldsTheSameBytes(t *testing.T) {
	t.Parallel()
	repo, want := repeatingRepo(t)
	for _, policy := range planner.Policies() {
		s := testsession.Open(t, repo.Dir, session.Tuning{Policy: policy, Memory: 3 << 20})
		if got, err := dumpWith(t, s, "latest", Options{Path: "f"}); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: wrong output: %v", policy, err)
		}
	}
}

func TestChunksAreCarriedFromWindowToWindow(t *testing.T) {
	t.Parallel()
	const files, size = 20, 50_000
	repo, content := testrepo.New(t), testrepo.Files{}
	for i := range 3 * files {
		content[fmt.Sprintf("copy%d/%02d", i/files, i%files)] = string(testrepo.Noise(byte(i%files), size))
	}
	repo.Backup(t, content.Write(t, t.TempDir()))
	want := repo.Run(t, "dump", "--no-lock", "latest", "/")
	for memory, readsAgain := range map[int64]bool{0: false, 1: true} {
		s := testsession.Open(t, repo.Dir, session.Tuning{Memory: memory, Window: 3000})
		got, err := dumpWith(t, s, "latest", Options{Path: "/"})
		if stats := s.Stats(); err != nil || !bytes.Equal(got, want) || stats.BytesNeeded > 2*files*size != readsAgain || stats.StageBytes != 0 {
			t.Errorf("memory %d: %d bytes of %d, %v, %+v", memory, len(got), len(want), err, stats)
		} else if !readsAgain && stats.DataBytes > files*size*5/4 {
			t.Errorf("%d bytes were read", stats.DataBytes)
		}
	}
}

func TestPacksThatMixAllWindowsAreDownloadedOnce(t *testing.T) {
	t.Parallel()
	const files, size = 600, 3000
	repo := testrepo.New(t)
	f := repo.Forge(t)
	nodes := make([]testrepo.Node, files)
	for _, i := range rand.New(rand.NewPCG(1, 2)).Perm(files) {
		nodes[i] = f.File(fmt.Sprintf("%03d", i), fmt.Sprint(i, string(testrepo.Noise(byte(i), size))))
	}
	f.Commit(nodes...)
	want := repo.Run(t, "dump", "--no-lock", "latest", "/")
	location, link := testsession.Serve(t, repo, slownet.Model{})
	for _, stage := range []string{"", t.TempDir()} {
		link.Reset()
		// Shared holds the gaps that are bridged at what a quick server gets, however slowly this one answers.
		s := testsession.Open(t, location, session.Tuning{Window: 20_000, StageDir: stage, StageSize: 64 << 20, Shared: true})
		got, err := dumpWith(t, s, "latest", Options{Path: "/"})
		if stats, read := s.Stats(), link.Counts().PackBytes; err != nil || !bytes.Equal(got, want) || read > files*size*3/2 || stats.StageBytes != 0 {
			t.Errorf("%d bytes of %d, %v; downloaded %d bytes of packs, with %+v", len(got), len(want), err, read, stats)
		}
	}
}

func TestWithAStageEachRangeIsReadOnce(t *testing.T) {
	t.Parallel()
	repo, want := repeatingRepo(t)
	location, link := testsession.Serve(t, repo, slownet.Model{})
	fetched := func(tuning session.Tuning) int {
		link.Reset()
		if got, err := dumpWith(t, testsession.Open(t, location, tuning), "latest", Options{Path: "f"}); err != nil || !bytes.Equal(got, want) {
			t.Errorf("wrong output: %v", err)
		}
		return int(link.Counts().PackBytes)
	}
	once := len(want) / 3
	if n := fetched(session.Tuning{Memory: 2 << 20}); n < 2*once {
		t.Errorf("without a stage only %d bytes were fetched, so memory is not short", n)
	}
	if n := fetched(session.Tuning{Memory: 2 << 20, StageDir: t.TempDir(), StageSize: 64 << 20}); n > once*101/100 {
		t.Errorf("fetched %d bytes for %d", n, once)
	}
}

// damagedRepo holds a (itself a zip file), an empty b, c and d. One of c's two chunks is bad.
func damagedRepo(t *testing.T, badChunk int) *testrepo.Repo {
	t.Helper()
	var inner bytes.Buffer
	w := zip.NewWriter(&inner)
	body, err := w.CreateHeader(&zip.FileHeader{Name: "inner"})
	testrepo.Must(t, err)
	_, err = body.Write(testrepo.Noise(9, 30<<10))
	testrepo.Must(t, errors.Join(err, w.Close()))

	repo := testrepo.New(t)
	f := repo.Forge(t)
	pack := f.Commit(f.File("a", inner.String()), f.File("b"), f.File("c", string(testrepo.Noise(1, blockSize)), "!"), f.File("d", "d"))
	repo.Change(t, func() {
		testrepo.FlipByte(t, filepath.Join(repo.Dir, "data", pack[:2], pack), f.Entries[1+badChunk].Offset)
	})
	return repo
}

func TestDamageLeavesNoArchiveThatLooksComplete(t *testing.T) {
	t.Parallel()
	for badChunk := range 2 {
		repo := damagedRepo(t, badChunk)
		tarred, err := dumpLatest(t, repo, Options{Path: "/"})
		if err == nil || !strings.HasPrefix(err.Error(), "/c: ") {
			t.Errorf("got %v", err)
		}
		if accepts(t, tarred, "tar", "tf") || accepts(t, tarred, "tar", "xf") {
			t.Error("tar accepts the archive")
		}
		zipped, err := dumpLatest(t, repo, Options{Path: "/", Format: Zip})
		if _, readErr := zip.NewReader(bytes.NewReader(zipped), int64(len(zipped))); err == nil || readErr == nil || accepts(t, zipped, "unzip", "-tq") {
			t.Errorf("the zip looks complete: %v", err)
		}
	}
}

func TestAHeaderThatTarCannotHoldEndsTheArchiveVisibly(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("a", "a"), testrepo.Node{Name: "b", Type: "symlink", LinkTarget: "nul\x00"})
	if got, err := dumpLatest(t, repo, Options{Path: "/"}); err == nil || accepts(t, got, "tar", "tf") {
		t.Errorf("the archive looks complete: %v", err)
	}
}

func TestBadMetadataIsRefusedBeforeAnyOutput(t *testing.T) {
	t.Parallel()
	absent := strings.Repeat("ab", 32)
	for want, node := range map[string]testrepo.Node{
		"/d/lost: blob abababab": {Name: "lost", Type: "file", Content: []string{absent}},
		"/d/gone: blob abababab": {Name: "gone", Type: "dir", Subtree: absent},
		"invalid child":          {Name: "..", Type: "file"},
	} {
		repo := testrepo.New(t)
		f := repo.Forge(t)
		f.Commit(f.Dir("d", f.File("a", "a"), node))
		if got, err := dumpLatest(t, repo, Options{Path: "/d"}); err == nil || !strings.Contains(err.Error(), want) || len(got) > 0 {
			t.Errorf("got %d bytes and %v, want %q", len(got), err, want)
		}
	}
}

func TestAStuckOrGoneReaderDoesNotHoldTheRun(t *testing.T) {
	t.Parallel()
	repo, _ := repeatingRepo(t)
	for _, want := range []error{context.Canceled, syscall.EPIPE} {
		s := testsession.Open(t, repo.Dir, session.Tuning{})
		r, w := pipe(t)
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			if _, _ = r.Read(make([]byte, 1)); errors.Is(want, syscall.EPIPE) {
				_ = r.Close()
			} else {
				cancel()
			}
		}()
		if err := Run(ctx, s, testsession.Find(t, s, "latest"), Options{Path: "/", Stdout: w}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
		cancel()
	}
}
