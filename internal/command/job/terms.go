package job

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/plural"
)

// Terms are what all shards of a job must agree on.
type Terms struct {
	Version    int    `json:"version"`
	Command    string `json:"command"`
	Shards     int    `json:"shards"`
	Repository string `json:"repository"`
	// Request is a Digest of how "latest" was asked for, if it was. A shard that asks in the same way gets the same snapshot.
	Request string `json:"request,omitempty"`
	// Snapshot is an ID. A drill may have several, with commas between them.
	Snapshot string `json:"snapshot"`
	// Lost is set if the snapshot is "lost". Then the ID is that of the tree that was asked for.
	Lost bool `json:"lost,omitempty"`
	// Options are by flag. A value that could hold a name is a Digest.
	Options map[string]string `json:"options"`
}

// differences says in words where a shard's terms depart from the pinned ones.
func (pinned Terms) differences(own Terms) (found []string) {
	if own.Command != pinned.Command {
		return []string{fmt.Sprintf("the job is a %s, not a %s", pinned.Command, own.Command)}
	} else if own.Repository != pinned.Repository {
		return []string{"the job reads another repository"}
	}
	if own.Shards != pinned.Shards {
		found = append(found, fmt.Sprintf("the job has %s, not %d", plural.Of(pinned.Shards, "shard"), own.Shards))
	}
	if own.Snapshot != pinned.Snapshot && own.Lost && pinned.Lost {
		found = append(found, `"lost" holds other trees than when the job began, as it does after a forget or a prune`)
	} else if own.Snapshot != pinned.Snapshot {
		found = append(found, fmt.Sprintf("the job's snapshot is %s, not %s", short(pinned.Snapshot), short(own.Snapshot)))
	}
	all := map[string]string{}
	maps.Copy(all, pinned.Options)
	maps.Copy(all, own.Options)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		switch theirs, ours := pinned.Options[name], own.Options[name]; {
		case theirs == ours:
		case theirs == "":
			found = append(found, "the job has no "+name)
		case ours == "":
			found = append(found, fmt.Sprintf("the job has %s, and this shard has not", name))
		case strings.HasPrefix(theirs, digestPrefix):
			found = append(found, "the job has another "+name)
		default:
			found = append(found, fmt.Sprintf("the job has %s %s, not %s", name, theirs, ours))
		}
	}
	return found
}

// short abbreviates each ID of a list.
func short(snapshots string) string {
	ids := strings.Split(snapshots, ",")
	for i, id := range ids {
		ids[i] = fmt.Sprintf("%.8s", id)
	}
	return strings.Join(ids, ",")
}
