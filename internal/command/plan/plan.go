package plan

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
)

// formatVersion rises when a field of the JSON changes its meaning or goes.
const formatVersion = 1

// Plan is what a restore will take. docs/json.md explains the fields.
type Plan struct {
	Version  int    `json:"version"`
	Snapshot string `json:"snapshot_id"`

	Files          int64   `json:"files"`
	Directories    int64   `json:"directories"`
	Bytes          int64   `json:"bytes"`
	DuplicateShare float64 `json:"duplicate_share"`

	TargetBytes int64   `json:"bytes_in_target"`
	TargetShare float64 `json:"target_share"`
	TargetSpace int64   `json:"target_space_bytes"`
	TargetFree  *int64  `json:"target_free_bytes,omitempty"`

	StoredBytes int64   `json:"stored_bytes"`
	StageBytes  int64   `json:"bytes_in_stage"`
	StageShare  float64 `json:"stage_share"`
	MirrorBytes int64   `json:"bytes_from_mirrors"`

	Mirrors []Mirror   `json:"mirrors,omitempty"`
	Lost    []LostTree `json:"lost,omitempty"`

	Packs         int      `json:"packs"`
	PackBytes     int64    `json:"pack_bytes"`
	Fragmentation float64  `json:"fragmentation"`
	Requests      int64    `json:"requests"`
	DownloadBytes int64    `json:"download_bytes"`
	MetadataBytes int64    `json:"metadata_bytes"`
	Cost          *float64 `json:"cost,omitempty"`

	// Seconds and Time are absent if nothing could be probed.
	Seconds     float64  `json:"estimated_seconds,omitempty"`
	Time        *Time    `json:"time,omitempty"`
	Assumptions []string `json:"assumptions,omitempty"`

	Shards   []*Shard `json:"shards,omitempty"`
	PackList []string `json:"pack_list,omitempty"`
	// Errors counts what the restore would fail on. Each went to the Reporter.
	Errors int `json:"errors"`
}

// Mirror is what one mirror gives of the stored bytes.
type Mirror struct {
	Location string `json:"location"`
	Bytes    int64  `json:"bytes"`
}

func (p *Plan) assume(format string, args ...any) {
	p.Assumptions = append(p.Assumptions, fmt.Sprintf(format, args...))
}

// Text is for people.
func (p *Plan) Text() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row := func(name, format string, args ...any) {
		_, _ = fmt.Fprintf(table, "%s\t%s\n", name, ui.Escape(fmt.Sprintf(format, args...)))
	}
	size := bytesize.Format[int64]
	row("snapshot", "%.8s", p.Snapshot)
	row("content", "%s and %s, %s, %.1f%% of it duplicates", plural.Of(p.Files, "file"), plural.Of(p.Directories, "directory"), size(p.Bytes), 100*p.DuplicateShare)
	if p.TargetFree != nil {
		row("in the target", "%s (%.1f%%)", size(p.TargetBytes), 100*p.TargetShare)
	}
	if p.StageBytes > 0 {
		row("in the stage", "%s as stored (%.1f%% of what is needed)", size(p.StageBytes), 100*p.StageShare)
	}
	for _, m := range p.Mirrors {
		row("from a mirror", "%s as stored (%.1f%% of what is needed), from %s", size(m.Bytes), 100*share(m.Bytes, p.StoredBytes), m.Location)
	}
	row("download", "%s in %s, %s of it metadata", size(p.DownloadBytes), plural.Of(p.Requests, "request"), size(p.MetadataBytes))
	row("packs", "%d with %s, of which %.1f%% is not needed", p.Packs, size(p.PackBytes), 100*p.Fragmentation)
	switch free := p.TargetFree; {
	case free == nil:
		row("target space", "%s", size(p.TargetSpace))
	case *free < p.TargetSpace:
		row("target space", "%s, but ONLY %s is free", size(p.TargetSpace), size(*free))
	default:
		row("target space", "%s, and %s is free", size(p.TargetSpace), size(*free))
	}
	if p.Time != nil {
		row("time", "about %s, limited by the %s", time.Duration(p.Seconds*float64(time.Second)).Round(100*time.Millisecond), p.Time.Limit)
	}
	if p.Cost != nil {
		row("egress cost", "%.4f", *p.Cost)
	}
	for _, assumption := range p.Assumptions {
		row("note", "%s", assumption)
	}
	_ = table.Flush() // A strings.Builder cannot fail.
	return p.lostText() + text.String() + p.shardTable()
}
