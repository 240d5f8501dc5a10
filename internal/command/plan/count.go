package plan

import (
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// block is what a file system usually allocates at a time.
	block = 4096
	gib   = 1 << 30
)

func share(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

func (j *job) countFiles() {
	p := j.plan
	for _, entry := range j.gap.Catalog.Root.All() {
		if entry.Dir != nil {
			p.Directories++
		} else {
			p.Files++
		}
	}
	lacking := make([]bool, j.index.Len())
	for _, b := range j.gap.Blobs {
		lacking[b] = true
		j.work.written += int64(j.index.Locate(b).Size)
	}
	seen := make([]bool, j.index.Len())
	var unique, slack int64
	eachFile(j.gap.Catalog, func(_ *catalog.Dir, n *repoadapter.Node) {
		if n.Extra.Missing != nil {
			return
		}
		var size, toWrite int64
		for _, b := range n.Content {
			chunk := int64(j.index.Locate(b).Size)
			size += chunk
			if !seen[b] {
				seen[b], unique = true, unique+chunk
			}
			if lacking[b] {
				toWrite += chunk
			}
		}
		p.Bytes += size
		if toWrite > 0 {
			j.work.files++
			j.work.largestFile, slack = max(j.work.largestFile, toWrite), slack+(-size&(block-1))
		}
	})
	p.DuplicateShare = share(p.Bytes-unique, p.Bytes)
	p.TargetBytes = min(int64(j.gap.PresentBytes), p.Bytes)
	p.TargetShare = share(p.TargetBytes, p.Bytes)
	if p.TargetBytes == 0 {
		j.work.files, j.work.directories = p.Files, p.Directories
	}
	p.TargetSpace = j.work.written + slack + j.work.directories*block
	if j.Target != "" {
		p.TargetFree = freeSpace(j.Target)
	}
}

func (j *job) countReads(startUp session.Stats) {
	p, totals := j.plan, j.schedule.Totals()
	j.work.stored, j.work.fetched = totals.NeededBytes, totals.Bytes
	p.StoredBytes, p.MetadataBytes, p.StageBytes = totals.NeededBytes, startUp.BytesFetched, totals.StagedBytes
	p.DownloadBytes, p.Requests = totals.Bytes+startUp.BytesFetched, totals.Requests+startUp.Requests
	p.StageShare = share(p.StageBytes, p.StoredBytes)

	listed := make([]bool, len(j.recipe.Packs))
	for read := range j.schedule.Reads() {
		if read.Container == planner.Staged {
			continue
		} else if j.recipe.Packs[read.Container].Origin() != "" {
			p.DownloadBytes, p.Requests = p.DownloadBytes-int64(read.Length), p.Requests-1
			continue
		}
		j.work.reads = append(j.work.reads, int64(read.Length))
		if pack := j.recipe.Packs[read.Container]; !listed[read.Container] {
			listed[read.Container] = true
			p.Packs, p.PackBytes = p.Packs+1, p.PackBytes+int64(pack.End)
			if j.ListPacks {
				p.PackList = append(p.PackList, pack.ID.String())
			}
		}
	}
	p.countMirrors(j.session.Mirrors(), j.session.MirrorBytes(j.recipe, j.schedule))
	p.Fragmentation = share(p.PackBytes-(p.StoredBytes-p.StageBytes-p.MirrorBytes), p.PackBytes)
	if j.EgressPrice != nil {
		p.Cost = new(*j.EgressPrice * float64(p.DownloadBytes) / gib)
	}
}

func (p *Plan) countMirrors(names []string, bytes map[string]int64) {
	for _, name := range names {
		p.Mirrors, p.MirrorBytes = append(p.Mirrors, Mirror{name, bytes[name]}), p.MirrorBytes+bytes[name]
	}
	if p.MirrorBytes > 0 {
		p.assume("the time and cost leave out the way from the mirrors")
	}
}
