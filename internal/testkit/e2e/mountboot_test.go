//go:build linux && !386 && !arm

package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// These are the recipes of docs/mount.md.

func TestMountUnderAWritableOverlay(t *testing.T) {
	t.Parallel()
	needRoot(t)
	files := testrepo.Files{"etc/edited": "old", "etc/removed": "gone", "data": noise(1, 2*mib)}
	repo, _ := backedUp(t, files)
	m, scratch := on(t, repo).mount(t), mount(t, "-t", "tmpfs", "tmpfs")
	mustRun(t, "mkdir", scratch+"/upper", scratch+"/work")
	ids, _ := filepath.Glob(m.point + "/ids/*")
	merged := mount(t, "-t", "overlay", "overlay", "-o", "lowerdir="+ids[0]+",upperdir="+scratch+"/upper,workdir="+scratch+"/work")
	mustRun(t, "sh", "-c", `cd "$0" && printf new >>etc/edited && printf end >>data && rm etc/removed`, merged)
	assertHolds(t, merged, testrepo.Files{"etc/edited": "oldnew", "data": files["data"] + "end"})
	if left, _ := os.ReadDir(merged + "/etc"); len(left) != 1 {
		t.Errorf("etc holds %v, want only the edited file", left)
	}
	assertHolds(t, m.latest, files)
}

func TestMountUnderADiskImage(t *testing.T) {
	t.Parallel()
	needTool(t, "mkfs.ext4", "e2fsprogs")
	files, repo, source := testrepo.Files{"inside": noise(1, 2*mib)}, testrepo.New(t), t.TempDir()
	mustRun(t, "mkfs.ext4", "-q", "-d", files.Write(t, t.TempDir()), source+"/disk.img", "16M")
	repo.Backup(t, source)
	image := on(t, repo).mount(t).latest + "disk.img"

	t.Run("loop", func(t *testing.T) { assertHolds(t, mount(t, "-o", "loop,ro,noload", image), files) })
	t.Run("qcow2", func(t *testing.T) {
		needTool(t, "qemu-img", "qemu-utils")
		overlay := t.TempDir() + "/overlay.qcow2"
		mustRun(t, "qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", image, overlay)
		for path, format := range map[string]string{overlay: "qcow2", source + "/disk.img": "raw"} {
			mustRun(t, "qemu-io", "-f", format, "-c", "write -P 7 1000000 3000", path)
		}
		mustRun(t, "qemu-img", "compare", "-F", "raw", overlay, source+"/disk.img")
	})
}
