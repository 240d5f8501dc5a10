//go:build !386 && !arm

package mount

import (
	"os"
	"slices"
	"strings"
)

// mountEntry is a line of the kernel's table of mounts.
type mountEntry struct {
	id, device, point, kind, source string
}

// mountTable lists later mounts after those that they cover.
type mountTable []mountEntry

var mountEscapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// readMountTable is empty without /proc.
func readMountTable() (table mountTable) {
	text, _ := os.ReadFile("/proc/self/mountinfo")
	for line := range strings.Lines(string(text)) {
		before, after, _ := strings.Cut(line, " - ")
		if place, system := strings.Split(before, " "), strings.Split(after, " "); len(place) > 4 && len(system) > 1 {
			table = append(table, mountEntry{place[0], place[2], mountEscapes.Replace(place[4]), system[0], system[1]})
		}
	}
	return table
}

// top returns the mount that a resolved path leads to, or the zero value.
func (t mountTable) top(point string) mountEntry {
	for _, e := range slices.Backward(t) {
		if e.point == point {
			return e
		}
	}
	return mountEntry{}
}

// find returns a mount as it is now, since a directory above it may have been renamed.
func (t mountTable) find(earlier mountEntry) (now mountEntry, found bool) {
	for _, e := range t {
		// An ID is given out again at once, and a device only when its last user has gone.
		if e.id == earlier.id && e.device == earlier.device {
			return e, true
		}
	}
	return now, false
}

func (e mountEntry) ofRepository() bool {
	return strings.HasPrefix(e.source, sourcePrefix) && strings.HasPrefix(e.kind, "fuse")
}
