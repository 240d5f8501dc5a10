package ahead

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
)

const (
	// The kernel's reads of one stream arrive out of order: up to slack early, and up to lag late.
	slack, lag = 512 << 10, 4 << 20
	// A stream earns a window as large as what it has read once that is breakEven, and by the square from there.
	breakEven = 4 << 20
	// Files earn fileCredit times the square of their number, up to a few times their bytes.
	fileCredit = 64 << 10
	// requestBytes is about what a distant store could send while a request waits.
	requestBytes = 256 << 10
	// Beyond leisurely, a window is at most two seconds of reading. More would only crowd a slow link.
	leisurely = 16 << 20
	// cheapness multiplies the window where a wrong guess costs little.
	cheapness = 16
	// A window grows in portions, so that the planner has reads to merge and the hash kernels have lanes to fill.
	remotePortions, localPortions = 4, 2
	largestChunk                  = 8<<20 + chunks.Overhead
	// treePatience is how long chunks that are already known wait for those of the next directory.
	treePatience = 10 * time.Millisecond
	// conviction is how much evidence for an order is remembered.
	conviction = 3
)

// stream is guarded by the tracker's mutex.
type stream struct {
	*Tracker
	used time.Time
	pace float64 // bytes in about the last second

	file    dirs.File
	reached uint64 // in file
	current *chunks.Chunk

	// What it has read, less what it has passed over.
	bytes int64
	files float64
	scope int
	votes int // above zero for filesFirst

	window []item
	size   int64 // of window and stale
	// entered is the file in which the reader last met the window.
	entered uint64
	// stale is a window that was left. Its chunks are held until the next one has taken those that it shares.
	stale []item
	// cursor is at the window's end, or nil if that is to be found again. It is lent to grow, with growth bytes.
	cursor    *cursor
	growth    int64
	exhausted bool
}

func (s *stream) order() order {
	if s.votes > 0 {
		return filesFirst
	}
	return mixed
}

// continues is also true of a jump into the window. Under another index, a file may have more parts or fewer.
func (s *stream) continues(f dirs.File, from uint64) bool {
	return s.file.Key() == f.Key() && len(s.file.Parts) == len(f.Parts) &&
		from+lag >= s.reached && from <= s.reached+uint64(max(s.size, slack))
}

// silent is false while the reader waits for us.
func (s *stream) silent(long time.Duration) bool {
	if s.current != nil {
		select {
		case <-s.current.Ready():
		default:
			return false
		}
	}
	return time.Since(s.used) > long
}

func (s *stream) read(from, to uint64) {
	now := time.Now()
	s.pace, s.used = s.pace*math.Exp(-now.Sub(s.used).Seconds())+float64(to-from), now
	if from > s.reached+slack {
		s.bytes -= int64(from - s.reached)
	}
	if to > s.reached {
		s.bytes, s.reached = max(s.bytes, 0)+int64(to-max(from, s.reached)), to
	}
}

// gapTo returns the smaller gap of the two orders. A stream in the middle of a file goes nowhere.
func (s *stream) gapTo(f dirs.File) (gap, order) {
	if s.reached+slack < s.file.Readable() {
		return gap{entries: widestGap + 1}, mixed
	}
	usual := s.order()
	g := usual.between(s.listings, s.file, f)
	if g.entries > 0 {
		if other := (filesFirst - usual).between(s.listings, s.file, f); other.entries < g.entries {
			return other, filesFirst - usual
		}
	}
	return g, usual
}

func (s *stream) cross(f dirs.File, g gap, by order) {
	before := s.order()
	if by != before || s.file.Dir.Key != f.Dir.Key && (filesFirst-by).between(s.listings, s.file, f).entries > g.entries {
		s.votes = min(max(s.votes+2*int(by)-1, 1-conviction), conviction)
	}
	passed := int64(min(g.bytes+s.file.Readable()-s.reached, 1<<40))
	// The wider the gap, the likelier that it is chance.
	s.bytes, s.files = max(s.bytes-passed, 0), max(s.files+2/float64(2+g.entries)-float64(passed)/requestBytes, 0)
	s.file, s.reached = f, 0
	if g.depth < s.scope {
		s.scope, s.exhausted = g.depth, false
	}
	if s.order() != before {
		s.leave()
	}
}

// earned is the size of the window that the stream's past justifies.
func (s *stream) earned() int64 {
	bytes := min(s.bytes, 1<<30)
	earned := max(bytes*bytes/breakEven, int64(min(s.files*s.files*fileCredit, float64(4*bytes+breakEven))))
	if s.Cheap && (s.bytes >= slack || s.files >= 1) {
		earned *= cheapness
	}
	return min(earned, s.share(s), leisurely+int64(2*s.pace))
}

// rate lets chunks be fleeting only in a long scan of a local disk, where fresh memory costs more than reading again.
func (s *stream) rate(refs []chunks.Ref) []chunks.Ref {
	if !s.Cheap || s.bytes < breakEven {
		for i := range refs {
			refs[i].Fleeting = false
		}
	}
	return refs
}

func (s *stream) keep(c *chunks.Chunk) {
	if s.current != nil {
		s.store.Release(s.current)
	}
	s.current = c
}

func (s *stream) kept() int64 {
	if s.current == nil {
		return 0
	}
	return int64(s.current.Size)
}

// pass lets go of what the reader has come to, and leaves a window that the reader is not in.
func (s *stream) pass() {
	key, part := s.file.Key(), s.file.PartAt(s.reached-1)
	passed := slices.IndexFunc(s.window, func(it item) bool { return it.file == key })
	if passed < 0 {
		// A window that is growing may yet reach the reader.
		if s.growth == 0 && !s.inLine(part) {
			s.leave()
		}
		return
	}
	for passed < len(s.window) && s.window[passed].file == key && s.window[passed].end <= s.file.Parts[part].End {
		passed++
	}
	s.release(s.window[:passed])
	if s.window = s.window[passed:]; len(s.window) == 0 && s.growth == 0 && !s.inLine(part) {
		s.leave()
	}
	s.entered = key
}

// inLine tells whether the window, or the cursor if that is empty, still lies just ahead of the reader's part.
func (s *stream) inLine(part int) bool {
	if c := s.cursor; len(s.window) == 0 && c != nil && c.file.Key() == s.file.Key() {
		return c.part > part
	}
	return s.entered == s.file.Key()
}

func (s *stream) release(items []item) {
	for _, it := range items {
		s.size -= int64(it.chunk.Size) + chunks.Overhead
		s.store.Release(it.chunk)
	}
	clear(items)
}

// leave has the window found anew, from where the reader is.
func (s *stream) leave() {
	s.release(s.stale)
	s.stale, s.window, s.cursor, s.exhausted, s.entered = s.window, nil, nil, false, 0
}

func (s *stream) collapse() {
	s.leave()
	s.leave()
}

func (s *stream) close() {
	s.collapse()
	s.keep(nil)
}

// extend lets the window grow in the background, if a whole portion is due.
func (s *stream) extend() {
	if s.growth > 0 {
		return
	}
	earned, size := s.earned(), s.size
	for _, it := range s.stale {
		size -= int64(it.chunk.Size) + chunks.Overhead
	}
	portions := int64(remotePortions)
	if s.Cheap {
		portions = localPortions
	}
	due := min(earned-size, max(s.Memory/portions, min(earned, largestChunk)))
	if s.exhausted || due <= 0 || due < earned/portions {
		s.release(s.stale)
		s.stale = nil
		return
	}
	if due = min(due, s.makeRoom(due)+s.size-size); due <= 0 {
		return
	}
	if s.cursor == nil {
		s.cursor = &cursor{listings: s.listings, order: s.order(), file: s.file, part: s.file.PartAt(s.reached-1) + 1}
		s.entered = s.file.Key()
	}
	s.growth = due
	c, scope := s.cursor, s.scope
	s.work.Go(func() { s.grow(c, scope, due) })
}

var errImpatient = errors.New("the directory is not there yet")

// grow runs without the mutex while it walks, since it may have to wait for directories.
func (s *stream) grow(c *cursor, scope int, due int64) {
	var items []item
	var refs []chunks.Ref
	wait := func(done <-chan struct{}) error {
		var patience <-chan time.Time
		if len(items) > 0 {
			patience = time.After(treePatience)
		}
		select {
		case <-done:
			return nil
		case <-patience:
			return errImpatient
		case <-s.ctx.Done():
			return s.ctx.Err()
		}
	}
	part, err := c.peek(scope, wait)
	for ; part != nil && int64(part.Size)+chunks.Overhead <= due; part, err = c.peek(scope, wait) {
		items, refs = append(items, item{file: c.file.Key(), end: part.End}), append(refs, part.Ref)
		due -= int64(part.Size) + chunks.Overhead
		c.part++
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.growth = 0; s.cursor != c || s.ctx.Err() != nil {
		return
	}
	for i, chunk := range s.store.HoldAhead(s.rate(refs)) {
		items[i].chunk = chunk
		s.size += int64(chunk.Size) + chunks.Overhead
	}
	s.release(s.stale)
	s.window, s.stale = append(s.window, items...), nil
	if s.exhausted = part == nil && !errors.Is(err, errImpatient) && scope == s.scope; len(items) > 0 {
		s.extend()
	}
}
