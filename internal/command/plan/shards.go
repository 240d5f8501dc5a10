package plan

import (
	"context"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Shard is what one shard of a job will take. The fields mean what they do in a Plan.
type Shard struct {
	Shard         int     `json:"shard"`
	Files         int64   `json:"files"`
	Directories   int64   `json:"directories"`
	Bytes         int64   `json:"bytes"`
	Requests      int64   `json:"requests"`
	DownloadBytes int64   `json:"download_bytes"`
	Seconds       float64 `json:"estimated_seconds,omitempty"`

	work    workload
	pending []repoadapter.Blob // to be fetched in this window
}

// shardCounter adds up what a cut gives to each shard.
type shardCounter struct {
	*job
	cursor  *shard.Cursor
	lacks   func(repoadapter.Blob) bool
	fetcher *scratch.Table[repoadapter.Blob, uint32] // the shard that last needed a chunk
	inodes  map[repoadapter.Inode]bool
}

// countShards makes the cut that the first shard would.
func (j *job) countShards(ctx context.Context, from session.Selection, startUp session.Stats) error {
	selected, err := j.session.Select(ctx, from, catalog.Options{Filter: j.Filter, Strip: j.StripComponents})
	if err != nil {
		return err
	}
	cut, err := shard.Divide(ctx, selected, j.index, j.session.Scratch, j.Shards)
	if err != nil {
		return err
	}
	for i := range j.Shards {
		j.plan.Shards = append(j.plan.Shards, &Shard{
			Shard: i + 1, Requests: startUp.Requests, DownloadBytes: startUp.BytesFetched, work: workload{startUp: startUp.Seconds},
		})
	}
	c := shardCounter{
		job: j, cursor: cut.Cursor(), lacks: func(b repoadapter.Blob) bool { return j.chunks.Get(b)&lacked != 0 },
		fetcher: scratch.NewTable[repoadapter.Blob, uint32](j.session.Scratch), inodes: map[repoadapter.Inode]bool{},
	}
	for window, err := range selected.Windows(ctx) {
		if err != nil {
			return err
		}
		for _, entry := range window.All() {
			c.count(entry)
		}
		for _, s := range j.plan.Shards {
			if err := c.schedule(s); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *shardCounter) count(entry catalog.Entry) {
	parts, content := c.cursor.Next(), entry.Content()
	first := c.plan.Shards[parts[0].Shard-1]
	if entry.Dir != nil {
		first.Directories++
		if c.plan.TargetBytes == 0 {
			first.work.directories++
		}
		return
	}
	first.Files++
	if inode := entry.Node.Extra.HardLink; inode != nil && c.inodes[*inode] {
		return
	} else if inode != nil {
		c.inodes[*inode] = true
	}
	for part, span := range shard.Spans(c.index, content, parts) {
		s, toWrite := c.plan.Shards[part.Shard-1], int64(0)
		for _, b := range span.Chunks {
			if !c.lacks(b) {
				continue
			}
			if toWrite += int64(c.index.Locate(b).Size); c.fetcher.Get(b) != uint32(part.Shard) {
				c.fetcher.Set(b, uint32(part.Shard))
				s.pending = append(s.pending, b)
			}
		}
		s.Bytes, s.work.written, s.work.largestFile = s.Bytes+span.Bytes, s.work.written+toWrite, max(s.work.largestFile, toWrite)
		if toWrite > 0 || c.plan.TargetBytes == 0 {
			s.work.files++
		}
	}
}

func (c *shardCounter) schedule(s *Shard) error {
	if len(s.pending) == 0 {
		return nil
	}
	recipe := c.index.Recipe(s.pending)
	staged, err := c.staged(recipe)
	if err != nil {
		return err
	}
	schedule, err := c.scheduleWith(recipe, staged)
	if err != nil {
		return err
	}
	totals := schedule.Totals()
	s.pending, s.Requests, s.DownloadBytes = nil, s.Requests+totals.Requests, s.DownloadBytes+totals.Bytes
	s.work.stored, s.work.fetched = s.work.stored+totals.NeededBytes, s.work.fetched+totals.Bytes
	for read := range schedule.Reads() {
		if read.Container != planner.Staged {
			s.work.reads = append(s.work.reads, int64(read.Length))
		}
	}
	return nil
}

// timeShards gives each shard a machine and a link like the ones that were probed.
func (p *Plan) timeShards() {
	for _, s := range p.Shards {
		s.Seconds, _ = model(s.work, p.Time.Source, p.Time.Costs)
	}
	if p.Shards != nil {
		p.assume("each shard is taken to have a machine and a link like this one; the repository and the target must keep up with all of them, " +
			"and finishing the job comes on top")
	}
}

func (p *Plan) shardTable() string {
	if p.Shards == nil {
		return ""
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprint(table, "\nshard\tfiles\tdirectories\tsize\tdownload\trequests\ttime\n")
	for _, s := range p.Shards {
		took := "-"
		if p.Time != nil {
			took = time.Duration(s.Seconds * float64(time.Second)).Round(100 * time.Millisecond).String()
		}
		_, _ = fmt.Fprintf(table, "%d/%d\t%d\t%d\t%s\t%s\t%d\t%s\n",
			s.Shard, len(p.Shards), s.Files, s.Directories, bytesize.Format(s.Bytes), bytesize.Format(s.DownloadBytes), s.Requests, took)
	}
	_ = table.Flush() // A strings.Builder cannot fail.
	return text.String()
}
