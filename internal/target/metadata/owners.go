//go:build unix

package metadata

import (
	"os"
	"os/user"
	"slices"
	"strconv"
	"sync"

	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// owners remembers the IDs that pairs of user and group names have on this machine.
type owners struct {
	mu    sync.Mutex
	known map[[2]string][2]uint32
}

func (m *Setter) wanted(node *repoadapter.Node) Access {
	a := Access{node.Owner.UID, node.Owner.GID, permOf(node.Mode)}
	if m.OwnershipByName {
		a.UID, a.GID = m.owners.lookUp(node.Owner)
	}
	return a
}

var ownGroups = sync.OnceValue(func() []int {
	groups, _ := os.Getgroups() // Without them, only the primary group is tried.
	return append(groups, os.Getegid())
})

// maySetGroup tells whether the group is wrong, and an ordinary account can put it right.
func maySetGroup(now, want Access) bool {
	return now.GID != want.GID && now.UID == place.OwnUID && slices.Contains(ownGroups(), int(want.GID))
}

// lookUp gives 0 for a name that this machine does not know, as restic does.
func (o *owners) lookUp(owner *repoadapter.Owner) (uid, gid uint32) {
	o.mu.Lock()
	defer o.mu.Unlock()
	names := [2]string{owner.User, owner.Group}
	ids, ok := o.known[names]
	if ok {
		return ids[0], ids[1]
	}
	if u, err := user.Lookup(owner.User); err == nil {
		ids[0] = parseID(u.Uid)
	}
	if g, err := user.LookupGroup(owner.Group); err == nil {
		ids[1] = parseID(g.Gid)
	}
	if o.known == nil {
		o.known = map[[2]string][2]uint32{}
	}
	o.known[names] = ids
	return ids[0], ids[1]
}

func parseID(text string) uint32 {
	id, _ := strconv.ParseUint(text, 10, 32) // Always a number on Unix.
	return uint32(id)
}
