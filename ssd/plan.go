package ssd

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"

	"github.com/restic-rush/restic-rush/internal/base/plural"
)

// copyFactor bounds the bytes that compaction copies for each byte admitted.
const copyFactor = 4

// plan decides a batch's hits and admissions, and makes room for the latter.
type plan struct {
	*Batch
	*inventory
	stage *Stage
	// spills is set when Reserve plans again. Hits are promised by then, and counted.
	spills   []bool
	index    wantIndex
	lastUses []lastUse // under LRU only
}

// settle needs the stage's mutex. If the stage cannot be changed, the batch still gets its hits.
func (p *plan) settle() {
	s := p.stage
	marker, err := s.lock()
	if err == nil {
		defer func() { _ = marker.Close() }()
		p.claim.release()
		err = errors.Join(s.countRun(marker), s.makeHome())
	} else if p.spills != nil {
		s.report(cannotWrite, err)
		return
	}
	s.report(cannotWrite, err)
	p.err = err
	writable := err == nil
	clear(p.states)
	clear(p.places)
	if p.inventory, err = s.takeInventory(p.Batch); err != nil {
		s.report(cannotRead, err)
		p.err = err
		return
	}
	p.index = newWantIndex(p.wants)
	p.read(&mapScanner{repair: writable}, p.judge)
	if writable {
		p.used += 2 * footprint(0) // the claim, and its successor while it grows
		p.sweep()
		p.err = p.admit()
		s.report(cannotWrite, p.err)
	}
	p.reads = map[segment]bool{}
	var last *segment
	for _, at := range p.places {
		if at.segment != nil && at.segment != last {
			p.reads[*at.segment], last = true, at.segment
		}
	}
}

func (s *Stage) makeHome() error {
	info, err := os.Lstat(s.home)
	if errors.Is(err, fs.ErrNotExist) {
		return os.Mkdir(s.home, 0o700)
	} else if err == nil && !info.IsDir() {
		return fmt.Errorf("%q is not a directory", s.home)
	}
	return err
}

// judge matches an entry with the wants, counts the use, and rates the chunk.
func (p *plan) judge(sh *shelf, e *entry, r *resident) verdict {
	s := p.stage
	if s.rule == LRU {
		p.lastUses = append(p.lastUses, lastUse{sh, len(sh.residents) - 1, e.lastRun, e.position})
	}
	i := noWant
	if sh.dir == s.home {
		i = p.index.find(&e.id)
	}
	if i == noWant || p.spills != nil && !p.has[i] {
		r.worth = incumbency * worth(e.stored, e.history, s.now)
		if sh.dir == s.home {
			r.worth = s.rateUnwanted(e, r.worth)
		}
		return leave
	}
	if p.states[i] == found || e.stored != p.wants[i].Stored {
		return leave // worth nothing: a second copy, or one from before a repack
	}
	r.want = int32(i)
	p.move(r.want, place{segment: &sh.segment, offset: e.offset, slot: r.slot})
	if p.spills != nil {
		r.worth = priceless
		return leave
	}
	if e.lastRun != s.now && e.uses < math.MaxUint32 {
		e.uses++
	}
	e.history = p.history(i, e.uses)
	r.worth = incumbency * worth(e.stored, e.history, s.now)
	return rewrite
}

// rateUnwanted corrects the worth of a chunk of this repository that the batch has no use for.
func (s *Stage) rateUnwanted(e *entry, usual float32) float32 {
	switch foreseen := s.foreseen != nil && s.foreseen(&e.id); {
	case foreseen && s.rule == Warm:
		return priceless / 4 // It has been downloaded for no other purpose.
	case foreseen:
		h := e.history
		h.lastRun = s.now
		return incumbency * worth(e.stored, h, s.now)
	case s.rule == Warm:
		return max(usual/(1<<40), negligible)
	}
	return usual
}

func (p *plan) move(want int32, to place) {
	p.places[want], p.states[want] = to, found
	if to.segment == nil {
		p.states[want] = declined
	}
}

// admit makes room, claims it, and marks the wants that it is for.
func (p *plan) admit() error {
	s := p.stage
	if s.rule == LRU && p.spills == nil {
		p.replayLRU()
	}
	winners, need := p.absent()
	absent := len(winners)
	var err error
	if p.used+s.space.cost(need) > s.space.limit() {
		winners = p.choose(p.rate(winners), p.wants)
		err = p.compact(p.goalFor(winners), p.move)
	}
	if err != nil {
		// An empty claim still protects the hits.
		return errors.Join(err, p.claim.set(s.home, p.writer.author, 0))
	}
	winners, p.claimed = p.fitting(winners)
	if p.used > s.space.size {
		s.report(oversize, errCannotShrink)
	} else if len(winners) < absent {
		s.report(full, fmt.Errorf("no room for %d of %s", absent-len(winners), plural.Of(len(p.wants), "chunk")))
	}
	if err := p.claim.set(s.home, p.writer.author, s.space.cost(p.claimed)); err != nil {
		return err
	}
	for _, i := range winners {
		p.states[i] = admitted
	}
	if p.spills == nil {
		p.spillRoom = p.measureSpillRoom()
	}
	return nil
}

// fitting narrows indexes to the wants that the free room takes, earlier ones first.
func (p *plan) fitting(indexes []int32) (taken []int32, total int64) {
	space := p.stage.space
	taken = indexes[:0]
	for _, i := range indexes {
		if more := total + load(p.wants[i].Stored); p.used+space.cost(more) <= space.limit() {
			total, taken = more, append(taken, i)
		}
	}
	return taken, total
}

// absent returns the wants that could be admitted, and their load.
func (p *plan) absent() (indexes []int32, total int64) {
	for i := range p.wants {
		if stored := p.wants[i].Stored; p.states[i] != found && stored <= maxChunk {
			indexes, total = append(indexes, int32(i)), total+load(stored)
		}
	}
	return indexes, total
}

func (p *plan) rate(absent []int32) []candidate {
	s := p.stage
	list := make([]candidate, len(absent))
	for n, i := range absent {
		list[n] = candidate{want: i, worth: worth(p.wants[i].Stored, p.history(int(i), 1), s.now)}
		if p.spills != nil && p.spills[i] {
			list[n].worth = priceless / 2 // after the hits, which are promised
		} else if s.rule == LRU {
			list[n].worth = float32(i + 1)
		}
	}
	return list
}

func (p *plan) goalFor(winners []int32) goal {
	space := p.stage.space
	var all, spilled int64
	for _, i := range winners {
		all += load(p.wants[i].Stored)
		if p.spills != nil && p.spills[i] {
			spilled += load(p.wants[i].Stored)
		}
	}
	return goal{
		must:      space.limit() - space.cost(spilled),
		wish:      space.limit() - space.cost(all),
		allowance: copyFactor*all + space.segment,
	}
}

// measureSpillRoom returns the room that is left when all but the hits is evicted.
func (p *plan) measureSpillRoom() int64 {
	pinned := map[*segment]bool{}
	for _, sh := range p.shelves {
		pinned[&sh.segment] = sh.pinned
	}
	room := p.movableRoom() - segmentOverhead
	var absent, smallest int64 = 0, maxChunk
	for i, at := range p.places {
		if at.segment == nil {
			absent, smallest = absent+1, min(smallest, load(p.wants[i].Stored))
		} else if !pinned[at.segment] {
			room -= load(p.wants[i].Stored)
		}
	}
	// The caller counts stored bytes only, so leave room for as many entries as there can be.
	return max(0, room-recordSize*min(absent, max(room, 0)/smallest+1))
}
