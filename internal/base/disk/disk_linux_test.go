package disk

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestSpins(t *testing.T) {
	sys := testrepo.Files{
		"sda/queue/rotational": "1\n", "sda/device/model": "WDC WD40EFRX\n", "sda/sda1/partition": "1\n",
		"sdb/queue/rotational": "1\n", "sdb/device/model": "QEMU HARDDISK\n",
		"vda/queue/rotational": "1\n", "nvme0n1/queue/rotational": "0\n",
		"dm-0/queue/rotational": "1\n", "dm-1/queue/rotational": "1\n",
	}.Write(t, t.TempDir())
	for mapped, member := range map[string]string{"dm-0": "sda/sda1", "dm-1": "vda"} {
		testrepo.Must(t, os.Mkdir(filepath.Join(sys, mapped, "slaves"), 0o700))
		testrepo.Must(t, os.Symlink(filepath.Join(sys, member), filepath.Join(sys, mapped, "slaves", "member")))
	}
	for device, want := range map[string]bool{
		"sda": true, "sda/sda1": true, "dm-0": true, "sdb": false, "vda": false, "nvme0n1": false, "dm-1": false, "absent": false,
	} {
		if got := spins(filepath.Join(sys, device)); got != want {
			t.Errorf("%s: got %v", device, got)
		}
	}
}

func TestMountSource(t *testing.T) {
	const mounts = "/dev/a / btrfs rw 0 0\n/dev/b /my\\040disk btrfs rw 0 0\n\n"
	for path, want := range map[string]string{"/": "/dev/a", "/my disk": "/dev/b", "/my disk/repo": "/dev/b", "/my disks": "/dev/a"} {
		if got := mountSource(mounts, path); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
	}
}
