package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// Virtual disks claim to spin whatever is behind them.
var (
	virtualNames  = []string{"vd", "xvd", "loop", "nbd", "rbd", "zd", "ram", "zram"}
	virtualModels = []string{"qemu", "vmware", "vbox", "virtual", "google", "amazon", "xen", "blockvolume"}
)

func rotational(path string) bool {
	path, err := filepath.Abs(path)
	if err != nil {
		return false
	}
	var stat unix.Stat_t
	for unix.Stat(path, &stat) != nil && path != "/" {
		path = filepath.Dir(path)
	}
	device := stat.Dev
	// Btrfs gives its files a device of its own making; the mount table has the real one.
	if unix.Major(device) == 0 {
		resolved, _ := filepath.EvalSymlinks(path)
		source := mountSource(readText("/proc/self/mounts"), resolved)
		if !strings.HasPrefix(source, "/dev/") || unix.Stat(source, &stat) != nil {
			return false
		}
		device = stat.Rdev
	}
	return spins(fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(device), unix.Minor(device)))
}

// mountSource returns what is mounted closest above path.
func mountSource(mounts, path string) string {
	source, longest := "", -1
	for line := range strings.Lines(mounts) {
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		point := strings.TrimSuffix(strings.ReplaceAll(fields[1], `\040`, " "), "/")
		if strings.HasPrefix(path+"/", point+"/") && len(point) >= longest {
			source, longest = fields[0], len(point)
		}
	}
	return source
}

// spins judges a block device by its sysfs directory. RAID and mapped devices spin if a member does.
func spins(dir string) bool {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return false
	}
	if readText(filepath.Join(dir, "partition")) != "" {
		dir = filepath.Dir(dir)
	}
	if members, _ := filepath.Glob(filepath.Join(dir, "slaves", "*")); len(members) > 0 {
		return slices.ContainsFunc(members, spins)
	}
	model := strings.ToLower(readText(filepath.Join(dir, "device/vendor")) + readText(filepath.Join(dir, "device/model")))
	return readText(filepath.Join(dir, "queue/rotational")) == "1" &&
		!slices.ContainsFunc(virtualNames, func(name string) bool { return strings.HasPrefix(filepath.Base(dir), name) }) &&
		!slices.ContainsFunc(virtualModels, func(name string) bool { return strings.Contains(model, name) })
}

func readText(path string) string {
	data, _ := os.ReadFile(path)
	return strings.TrimSpace(string(data))
}
