//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// mixed is about 12 MiB in files of one chunk and of several.
func mixed() testrepo.Files {
	files := testrepo.Files{"empty": "", "big/a": noise(1, 5*mib), "big/b": noise(2, 4*mib)}
	for i := range 60 {
		files[fmt.Sprintf("small/%d/%d", i%6, i)] = noise(byte(10+i), 50*kib+i)
	}
	return files
}

func TestFullTarget(t *testing.T) {
	needRoot(t)
	repo, source := backedUp(t, mixed())
	for _, c := range []struct{ room, args string }{
		{"size=6m", "--overwrite always"},
		{"size=6m", "--overwrite if-changed --sparse"},
		{"size=6m", "--overwrite never --write-order sequential"},
		{"size=11m", "--overwrite if-newer --sparse"},
		{"nr_inodes=5", "--overwrite always"},
		{"nr_inodes=40", "--overwrite never"},
	} {
		t.Run(c.room+" "+c.args, func(t *testing.T) {
			rush, target := on(t, repo), mount(t, "-t", "tmpfs", "-o", c.room, "tmpfs")
			rush.restore(t, target, strings.Fields(c.args)...).exits(t, 1, "is full", "run the same command again").inOneLine(t)
			remount(t, target, "size=32m,nr_inodes=1000")
			rush.restore(t, target, strings.Fields(c.args)...).exits(t, 0)
			testrepo.AssertSameTree(t, target, source)
		})
	}
}

func TestReadOnlyTarget(t *testing.T) {
	target := mount(t, "-t", "tmpfs", "-o", "ro", "tmpfs")
	on(t, oneFile(t)).restore(t, target).exits(t, 1, "read-only file system")
}

func TestReadOnlyRepository(t *testing.T) {
	files := testrepo.Files{"a": "alpha"}
	repo, _ := backedUp(t, files)
	check := func(t *testing.T, rush program) {
		target := publicDir(t)
		rush.restore(t, target).exits(t, 1, "--no-lock")
		rush.restore(t, target, "--no-lock").exits(t, 0)
		assertHolds(t, target, files)
	}
	t.Run("mount", func(t *testing.T) {
		rush := on(t, repo)
		rush.location = mount(t, "--bind", "-o", "ro", repo.Dir)
		check(t, rush)
	})
	t.Run("permissions", func(t *testing.T) {
		rush := on(t, repo)
		rush.location, rush.unprivileged = publicDir(t), true
		testrepo.Must(t, os.CopyFS(rush.location, os.DirFS(repo.Dir)))
		testrepo.Must(t, os.Chmod(filepath.Join(rush.location, "locks"), 0o555))
		check(t, rush)
	})
}

func TestUselessCacheOrStageOnlyWarns(t *testing.T) {
	repo, source := backedUp(t, mixed())
	remote := func(t *testing.T) program { return on(t, repo).over(t, slownet.New(repo.Dir, slownet.Model{})) }
	check := func(t *testing.T, rush program, warning string, args ...string) {
		target := t.TempDir()
		rush.restore(t, target, args...).exits(t, 0, warning).inOneLine(t)
		testrepo.AssertSameTree(t, target, source)
	}
	t.Run("cache below a file", func(t *testing.T) {
		rush := remote(t)
		rush.cache = filepath.Join(source, "empty", "cache")
		check(t, rush, "cache")
	})
	for _, options := range []string{"ro", "size=4k"} {
		t.Run("cache "+options, func(t *testing.T) {
			rush := remote(t)
			rush.cache = mount(t, "-t", "tmpfs", "-o", options, "tmpfs")
			check(t, rush, "cache")
		})
	}
	for _, options := range []string{"ro", "size=2m"} {
		t.Run("stage "+options, func(t *testing.T) {
			check(t, remote(t), "stage", "--stage-size", "64M", "--stage-dir", mount(t, "-t", "tmpfs", "-o", options, "tmpfs"))
		})
	}
}

// interleaved forges files whose chunks are so spread that all of them are under way at once, in many reads.
func interleaved(t *testing.T, repo *testrepo.Repo) testrepo.Files {
	forger, files := repo.Forge(t), testrepo.Files{}
	first, last := noise(201, kib), noise(202, kib)
	shared := forger.File("", first, last)
	var wide []testrepo.Node
	for i := range 200 {
		name, own := fmt.Sprintf("%03d", i), noise(byte(i), 120*kib)
		node := forger.File("f", own)
		node.Content, node.Size = []string{shared.Content[0], node.Content[0], shared.Content[1]}, node.Size+shared.Size
		wide, files["wide/"+name+"/f"] = append(wide, forger.Dir(name, node)), first+own+last
	}
	deep := forger.File("d", "bottom")
	for range 150 {
		deep = forger.Dir("d", deep)
	}
	files[strings.Repeat("d/", 150)+"d"] = "bottom"
	forger.Commit(deep, forger.Dir("wide", wide...))
	return files
}

func TestFewDescriptors(t *testing.T) {
	repo := testrepo.New(t)
	files := interleaved(t, repo)
	for _, limit := range []int{64, 32} {
		local := on(t, repo)
		local.prelude = fmt.Sprintf("ulimit -n %d", limit)
		remote := local.over(t, slownet.New(repo.Dir, slownet.Model{StreamRate: 8e6}))
		t.Run(fmt.Sprint(limit, " local"), func(t *testing.T) { restoreAndMend(t, local, inMemory(t), files) })
		t.Run(fmt.Sprint(limit, " rest"), func(t *testing.T) { restoreAndMend(t, remote, inMemory(t), files) })
	}
}

// restoreAndMend restores into an empty target, spoils every file, and restores again.
func restoreAndMend(t *testing.T, rush program, target string, files testrepo.Files) {
	t.Helper()
	rush.restore(t, target, "--verify").exits(t, 0)
	assertHolds(t, target, files)

	root, err := os.OpenRoot(target)
	testrepo.Must(t, err)
	defer func() { _ = root.Close() }()
	for name, content := range files {
		testrepo.Must(t, root.WriteFile(name, []byte("?"+content[1:len(content)-1]), 0o644))
		testrepo.Must(t, root.WriteFile(name+".stray", []byte("stray"), 0o644))
	}
	rush.restore(t, target, "--verify", "--delete").exits(t, 0)
	assertHolds(t, target, files)
	for name := range files {
		if _, err := root.Lstat(name + ".stray"); !os.IsNotExist(err) {
			t.Fatalf("the stray beside %.80s was not deleted", name)
		}
	}
}

func TestMemoryLimit(t *testing.T) {
	repo := testrepo.New(t)
	local, err := on(t, repo).within(t, 256*mib)
	if err != nil {
		t.Skip(err)
	}
	// A key as restic makes it takes far more memory to open than the one that tests use.
	quickKey := repo.Files(t, "keys")[0]
	repo.Run(t, "key", "add", "--new-password-file", filepath.Join(testrepo.Files{"p": testrepo.Password}.Write(t, t.TempDir()), "p"))
	repo.Change(t, func() { testrepo.Must(t, os.Remove(quickKey)) })
	files := testrepo.Files{}
	for i := range 10 {
		files[fmt.Sprint(i)] = noise(byte(i), 12*mib)
	}
	repo.Backup(t, files.Write(t, t.TempDir()), "--compression", "off")

	target := t.TempDir()
	local.restore(t, target, "--verify").exits(t, 0)
	assertHolds(t, target, files)
	testrepo.Must(t, os.RemoveAll(target))
	remote := local.over(t, slownet.New(repo.Dir, slownet.Model{}))
	if held := remote.restore(t, target, "--write-order", "sequential").exits(t, 0).stats.PeakBuffers; held > 96*mib {
		t.Errorf("it held %d bytes of data, which leaves the rest too little", held)
	}
	assertHolds(t, target, files)
}

func TestTargetWithoutXattrsOrPreallocation(t *testing.T) {
	target := mount(t, "-t", "ramfs", "ramfs")
	repo, source := testrepo.New(t), mixed().Write(t, t.TempDir())
	marked := []string{filepath.Join(source, "big"), filepath.Join(source, "big/a"), filepath.Join(source, "empty")}
	for _, path := range marked {
		if err := unix.Setxattr(path, "user.note", []byte("x"), 0); err != nil {
			t.Skipf("the temporary directory takes no extended attributes: %v", err)
		}
	}
	repo.Backup(t, source)
	for _, path := range marked {
		testrepo.Must(t, unix.Removexattr(path, "user.note"))
	}
	on(t, repo).restore(t, target, "--verify").exits(t, 0, "extended attributes").inOneLine(t)
	testrepo.AssertSameTree(t, target, source)
}

func TestDeleteLeavesMountsAlone(t *testing.T) {
	precious, target := testrepo.Files{"precious": "only copy"}, t.TempDir()
	outside, stray := precious.Write(t, t.TempDir()), filepath.Join(target, "stray", "mounted")
	testrepo.Must(t, os.MkdirAll(stray, 0o755))
	mountAt(t, stray, "--bind", outside) // It has the target's device number.
	on(t, oneFile(t)).restore(t, target, "--delete").exits(t, 1, "/stray/mounted")
	assertHolds(t, outside, precious)
}
