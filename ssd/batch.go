package ssd

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// Want is a chunk that a run will need.
type Want struct {
	ID     ID
	Stored uint32
	Refs   uint32 // references in this snapshot
	// Run is the stored size of the contiguous needed range of its pack in
	// which the chunk lies. Small means scattered.
	Run uint32
}

type state uint8

const (
	declined state = iota
	admitted       // room is claimed for it
	arriving       // being appended
	found          // staged before this batch
	appended
	dropped // may be replaced if there is spare room
)

var errAbsent = errors.New("the chunk is not in the stage")

// Batch is the stage's plan for a list of wants. Its methods take an index into
// that list and, apart from Reserve, are safe for concurrent use.
type Batch struct {
	stage     *Stage
	wants     []Want
	has       []bool
	spillRoom int64
	writer    *writer

	// Guarded by stage.mu.
	claim   claim
	claimed int64 // the load that the claim covers
	reads   map[segment]bool

	mu     sync.Mutex
	states []state
	places []place
	err    error // why nothing more can be stored

	spareMu   sync.Mutex
	spare     int64 // claimed load that no admitted chunk needs
	exhausted bool  // the claim cannot grow
}

// Expect announces chunks that the run will need, each once, in the order of
// their first use. It counts them as used, decides which of the absent ones
// will be admitted, and makes room for those. The batch keeps wants, which must
// not change. Every call reads all maps, so announce much at a time.
func (s *Stage) Expect(wants []Want) *Batch {
	b := s.newBatch(wants)
	if len(wants) == 0 {
		return b
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.batches = append(s.batches, b)
	(&plan{stage: s, Batch: b}).settle()
	for i, st := range b.states {
		b.has[i] = st == found
	}
	return b
}

func (s *Stage) newBatch(wants []Want) *Batch {
	return &Batch{
		stage:  s,
		wants:  wants,
		has:    make([]bool, len(wants)),
		states: make([]state, len(wants)),
		places: make([]place, len(wants)),
		writer: newWriter(s.home, s.space),
	}
}

// Has reports whether the chunk was staged, with this length, at the time of
// Expect. No process removes such a chunk before the batch or the stage is closed.
func (b *Batch) Has(i int) bool { return b.has[i] }

// Read fills dst, which must have the stored length, with a chunk that the batch
// has or was given. The bytes are not verified.
func (b *Batch) Read(i int, dst []byte) error {
	if len(dst) != int(b.wants[i].Stored) {
		return fmt.Errorf("reading a staged chunk of %d bytes into %d", b.wants[i].Stored, len(dst))
	}
	b.mu.Lock()
	p, st := b.places[i], b.states[i]
	b.mu.Unlock()
	if p.segment == nil {
		return errAbsent
	}
	if st == appended && b.writer.readBuffered(p, dst) {
		return nil
	}
	err := b.stage.files.readAt(*p.segment, dst, p.offset)
	b.stage.report(cannotRead, err)
	return err
}

// Drop forgets a chunk that turned out bad. A later Offer may replace it.
func (b *Batch) Drop(i int) {
	b.mu.Lock()
	p, st := b.places[i], b.states[i]
	if p.segment != nil {
		b.places[i], b.states[i] = place{}, dropped
	}
	b.mu.Unlock()
	if p.segment == nil {
		return
	}
	if st == found {
		b.stage.report(damaged, fmt.Errorf("bad chunk in %q", p.segment.dataPath()))
	} else if err := b.writer.flush(); err != nil {
		b.stage.report(cannotWrite, err)
	}
	b.stage.report(cannotWrite, p.segment.erase(p.slot))
}

// Admits reports whether Offer would try to keep the chunk.
func (b *Batch) Admits(i int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.err == nil && (b.states[i] == admitted || b.states[i] == dropped)
}

// Offer keeps a copy of a fetched chunk if it is admitted. The caller may offer
// bytes before it has verified them, and calls Drop if they are bad.
func (b *Batch) Offer(i int, stored []byte) {
	if b.Admits(i) {
		b.Spill(i, stored)
	}
}

// SpillRoom returns how many stored bytes of absent chunks Reserve can make room for.
func (b *Batch) SpillRoom() int64 { return b.spillRoom }

// Reserve admits the chunks that will be spilled, ahead of all that the rule
// prefers. Their stored sizes should add up to at most SpillRoom. It may change
// what else is admitted, but not Has. It does nothing after a chunk was stored,
// and must not run beside any other method of the batch.
func (b *Batch) Reserve(indexes []int) {
	s := b.stage
	s.mu.Lock()
	defer s.mu.Unlock()
	spills, lacking := make([]bool, len(b.wants)), false
	for _, i := range indexes {
		spills[i] = true
		lacking = lacking || b.states[i] == declined
	}
	if lacking && b.writer.segments == 0 {
		(&plan{stage: s, Batch: b, spills: spills}).settle()
	}
}

// Spill is Offer for a chunk that the run will read back. Read finds it as soon
// as Spill returns, unless the disk fails or it was not reserved and finds no room.
func (b *Batch) Spill(i int, stored []byte) {
	w := &b.wants[i]
	if len(stored) != int(w.Stored) || w.Stored > maxChunk {
		return
	}
	b.mu.Lock()
	before := b.states[i]
	take := b.err == nil && (before == admitted || before == declined || before == dropped)
	if take {
		b.states[i] = arriving
	}
	b.mu.Unlock()
	if !take {
		return
	}
	var p place
	var err error
	if before == admitted || b.takeSpare(load(w.Stored)) {
		p, err = b.writer.append(w.ID, b.history(i, 1), stored)
		b.stage.report(cannotWrite, err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.err = cmp.Or(b.err, err)
	b.places[i], b.states[i] = p, appended
	if p.segment == nil {
		b.states[i] = declined
	}
}

// Err returns what keeps the batch from storing more chunks, other than a lack of room.
func (b *Batch) Err() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err == nil {
		return nil
	}
	return fmt.Errorf("writing to the stage: %w", b.err)
}

// Flush writes what is buffered. It returns Err, or else the chunks that the batch has added and not dropped.
func (b *Batch) Flush() (added Tally, err error) {
	if err := b.writer.flush(); err != nil {
		return added, fmt.Errorf("writing to the stage: %w", err)
	}
	if err := b.Err(); err != nil {
		return added, err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, st := range b.states {
		if st == appended {
			added.Add(b.wants[i].Stored)
		}
	}
	return added, nil
}

// Close ends a batch before its stage, so that a run of many holds the memory and
// files of only one. Later batches find what it has added. A failed write is a warning.
func (b *Batch) Close() {
	s := b.stage
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(s.batches, b); i >= 0 {
		s.report(cannotWrite, b.writer.close())
		b.claim.release()
		s.batches = slices.Delete(s.batches, i, i+1)
	}
	if len(s.batches) == 0 {
		s.report(cannotRead, s.files.close()) // The next batch may remove them.
	}
}

// history describes want i as of this run.
func (b *Batch) history(i int, uses uint32) history {
	w := &b.wants[i]
	return history{lastRun: b.stage.now, uses: uses, refs: w.Refs, stretch: w.Run, position: uint32(i)}
}

// takeSpare finds room for a chunk that the plan did not foresee.
func (b *Batch) takeSpare(load int64) bool {
	b.spareMu.Lock()
	defer b.spareMu.Unlock()
	if b.spare < load && !b.exhausted {
		want := load + b.stage.space.segment
		got, err := b.extendClaim(want)
		b.stage.report(cannotWrite, err)
		b.spare += got
		b.exhausted = got < want
	}
	if b.spare < load {
		return false
	}
	b.spare -= load
	return true
}

// extendClaim claims up to load more out of the free room, and returns how much it got.
func (b *Batch) extendClaim(load int64) (int64, error) {
	s := b.stage
	s.mu.Lock()
	defer s.mu.Unlock()
	if b.claim.file == nil {
		return 0, nil
	}
	marker, err := s.lock()
	if err != nil {
		return 0, err
	}
	defer func() { _ = marker.Close() }()
	v, err := takeSurvey(s.root, nil)
	if err != nil {
		return 0, err
	}
	if load = min(load, s.space.capacity(s.space.limit()-v.used)); load == 0 {
		return 0, nil
	}
	if err := b.claim.set(s.home, b.writer.author, s.space.cost(b.claimed+load)); err != nil {
		return 0, err
	}
	b.claimed += load
	return load, nil
}
