package dump

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

var aclRecords = map[string]string{
	"system.posix_acl_access":  "SCHILY.acl.access",
	"system.posix_acl_default": "SCHILY.acl.default",
}

// xattrRecords are the PAX records that GNU tar and star read. Like restic, it drops a malformed ACL.
func xattrRecords(xattrs []repoadapter.Xattr) map[string]string {
	records := make(map[string]string, len(xattrs))
	for _, x := range xattrs {
		if key, isACL := aclRecords[x.Name]; !isACL {
			records["SCHILY.xattr."+x.Name] = string(x.Value)
		} else if text, ok := aclText(x.Value); ok {
			records[key] = text
		}
	}
	return records
}

// Linux stores an ACL as a version, and then a tag, permissions and an ID for each entry.
const (
	aclVersion   = "\x02\x00\x00\x00"
	aclEntrySize = 8
)

var aclTags = map[uint16]struct {
	class string
	hasID bool
}{
	1: {"user", false}, 2: {"user", true}, 4: {"group", false}, 8: {"group", true}, 16: {"mask", false}, 32: {"other", false},
}

// aclText gives lines such as "user:1000:r-x".
func aclText(stored []byte) (string, bool) {
	if len(stored)%aclEntrySize != len(aclVersion) || string(stored[:len(aclVersion)]) != aclVersion {
		return "", false
	}
	var text strings.Builder
	for entry := range slices.Chunk(stored[len(aclVersion):], aclEntrySize) {
		tag, known := aclTags[binary.LittleEndian.Uint16(entry)]
		if !known {
			return "", false
		}
		id := ""
		if tag.hasID {
			id = fmt.Sprint(binary.LittleEndian.Uint32(entry[4:]))
		}
		fmt.Fprintf(&text, "%s:%s:%c%c%c\n", tag.class, id, "-r"[entry[2]>>2&1], "-w"[entry[2]>>1&1], "-x"[entry[2]&1])
	}
	return text.String(), true
}
