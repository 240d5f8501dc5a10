package plan

import (
	"iter"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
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

// chunkMarks say what the windows so far have shown of a chunk.
type chunkMarks uint8

const (
	referenced chunkMarks = 1 << iota
	lacked
)

// sums are what is kept up from window to window, besides the plan's own figures.
type sums struct {
	chunks                 *scratch.Table[repoadapter.Blob, chunkMarks]
	inodes                 map[repoadapter.Inode]bool
	packs                  map[repoadapter.ID]bool
	mirrored               map[string]int64
	present, unique, slack int64
}

func newSums(space *scratch.Space) sums {
	return sums{
		chunks: scratch.NewTable[repoadapter.Blob, chunkMarks](space),
		inodes: map[repoadapter.Inode]bool{}, packs: map[repoadapter.ID]bool{}, mirrored: map[string]int64{},
	}
}

// mark tells whether the mark is new.
func (s *sums) mark(b repoadapter.Blob, mark chunkMarks) bool {
	marks := s.chunks.Get(b)
	s.chunks.Set(b, marks|mark)
	return marks&mark == 0
}

type file struct {
	*repoadapter.Node
	dir *catalog.Dir
}

// firstNames counts the entries, and returns the files without the further names of hard links.
func (j *job) firstNames(entries iter.Seq2[*catalog.Dir, catalog.Entry]) (files []file) {
	for dir, entry := range entries {
		if entry.Dir != nil {
			j.plan.Directories++
			continue
		}
		j.plan.Files++
		n := entry.Node
		if n.Type != repoadapter.File || n.Extra.HardLink != nil && j.inodes[*n.Extra.HardLink] {
			continue
		} else if n.Extra.HardLink != nil {
			j.inodes[*n.Extra.HardLink] = true
		}
		files = append(files, file{n, dir})
	}
	return files
}

// countFiles returns what must be fetched. A restore copies the chunks that an earlier window has written.
func (j *job) countFiles(files []file, lacking []repoadapter.Blob) (toFetch []repoadapter.Blob) {
	for _, b := range lacking {
		if j.work.written += int64(j.index.Locate(b).Size); j.chunks.Get(b)&lacked == 0 {
			toFetch = append(toFetch, b)
		}
	}
	for _, b := range toFetch {
		j.mark(b, lacked)
	}
	for _, f := range files {
		if f.Extra.Missing != nil {
			continue
		}
		var size, toWrite int64
		for _, b := range f.Content {
			chunk := int64(j.index.Locate(b).Size)
			if size += chunk; j.mark(b, referenced) {
				j.unique += chunk
			}
			if j.chunks.Get(b)&lacked != 0 {
				toWrite += chunk
			}
		}
		j.plan.Bytes += size
		if toWrite > 0 {
			j.work.files++
			j.work.largestFile, j.slack = max(j.work.largestFile, toWrite), j.slack+(-size&(block-1))
		}
	}
	return toFetch
}

func (j *job) concludeFiles() {
	p := j.plan
	p.DuplicateShare = share(p.Bytes-j.unique, p.Bytes)
	p.TargetBytes = min(j.present, p.Bytes)
	p.TargetShare = share(p.TargetBytes, p.Bytes)
	if p.TargetBytes == 0 {
		j.work.files, j.work.directories = p.Files, p.Directories
	}
	p.TargetSpace = j.work.written + j.slack + j.work.directories*block
	if j.Target != "" {
		p.TargetFree = freeSpace(j.Target)
	}
}

func (j *job) countReads(r *repoadapter.Recipe, schedule *planner.Schedule) {
	p, totals := j.plan, schedule.Totals()
	j.work.stored, j.work.fetched = j.work.stored+totals.NeededBytes, j.work.fetched+totals.Bytes
	p.StageBytes += totals.StagedBytes
	for read := range schedule.Reads() {
		if read.Container == planner.Staged || r.Packs[read.Container].Origin() != "" {
			continue
		}
		p.DownloadBytes, p.Requests = p.DownloadBytes+int64(read.Length), p.Requests+1
		j.work.reads = append(j.work.reads, int64(read.Length))
		if pack := r.Packs[read.Container]; !j.packs[pack.ID] {
			j.packs[pack.ID] = true
			p.Packs, p.PackBytes = p.Packs+1, p.PackBytes+int64(pack.End)
			if j.ListPacks {
				p.PackList = append(p.PackList, pack.ID.String())
			}
		}
	}
	for mirror, bytes := range j.session.MirrorBytes(r, schedule) {
		j.mirrored[mirror] += bytes
	}
}

func (j *job) concludeReads(startUp session.Stats) {
	p := j.plan
	p.StoredBytes, p.MetadataBytes = j.work.stored, startUp.BytesFetched
	p.DownloadBytes, p.Requests = p.DownloadBytes+startUp.BytesFetched, p.Requests+startUp.Requests-startUp.Retries
	p.StageShare = share(p.StageBytes, p.StoredBytes)
	p.countMirrors(j.session.Mirrors(), j.mirrored)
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
