package repoadapter

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// salvageGap is the most that is read in vain to get two blobs with one request.
const salvageGap = 8 << 10

// Salvage reads blobs from wherever a good copy is, after a first attempt has failed. It is safe for concurrent use.
type Salvage struct {
	index   *Index
	damaged func(*BlobError)

	mu     sync.Mutex
	absent map[packFile]error // packs of which nothing can be read
	told   map[packFile]bool
}

type packFile struct {
	from *Repository
	id   ID
}

// Wanted is a blob to salvage.
type Wanted struct {
	Blob  Blob
	Plain []byte // has the blob's size, and gets its verified content
	// Lost is set if there is no good copy. It is about the repository's first one, if that has any.
	Lost *BlobError
	// From is the Origin of the good copy.
	From string

	tried            map[storedAt]bool
	next, unanswered []Location
}

// NewSalvage returns a Salvage that tells damaged of each pack that gives a bad blob, once.
func (ix *Index) NewSalvage(damaged func(*BlobError)) *Salvage {
	return &Salvage{index: ix, damaged: damaged, absent: map[packFile]error{}, told: map[packFile]bool{}}
}

// Load fills each blob, or sets its Lost. Neighbours in a pack share a request. An error concerns the whole run.
func (s *Salvage) Load(ctx context.Context, d *Decoder, blobs ...*Wanted) error {
	for _, w := range blobs {
		w.tried, w.Lost = map[storedAt]bool{}, &BlobError{Blob: s.index.ID(w.Blob), Err: errDown}
	}
	blobs, err := s.tryKnown(ctx, d, slices.Clone(blobs))
	r := s.index.rescue.Load()
	if r == nil {
		return err
	}
	for _, source := range append([]*source{r.own}, r.mirrors...) {
		if err != nil || len(blobs) == 0 {
			return err
		}
		s.index.scan(r, source)
		lacking := len(blobs)
		if blobs, err = s.tryKnown(ctx, d, blobs); len(blobs) < lacking && source == r.own {
			s.index.tellOfHeaders(r)
		}
	}
	return cmp.Or(err, s.index.err())
}

// tryKnown goes through the copies that have not been tried, and returns the blobs that are still lacking.
func (s *Salvage) tryKnown(ctx context.Context, d *Decoder, blobs []*Wanted) ([]*Wanted, error) {
	for _, w := range blobs {
		for _, l := range s.index.byCost(w.Blob) {
			if at := s.index.storedAt(l); !w.tried[at] {
				w.tried[at], w.next = true, append(w.next, l)
			}
		}
	}
	for _, insist := range []bool{false, true} {
		for round := nextRound(blobs); len(round) > 0; round = nextRound(blobs) {
			for len(round) > 0 {
				n := neighbours(round)
				if err := s.try(ctx, d, round[:n], insist); err != nil {
					return nil, err
				}
				round = round[n:]
			}
		}
		for _, w := range blobs {
			w.next, w.unanswered = w.unanswered, nil
		}
	}
	return slices.DeleteFunc(blobs, func(w *Wanted) bool { return w.Lost == nil }), nil
}

// attempt is one copy of a wanted blob.
type attempt struct {
	*Wanted
	Location
}

// nextRound has the next copy of each blob, in the order of the packs.
func nextRound(blobs []*Wanted) (round []attempt) {
	for _, w := range blobs {
		if w.Lost != nil && len(w.next) > 0 {
			round, w.next = append(round, attempt{w, w.next[0]}), w.next[1:]
		}
	}
	slices.SortFunc(round, func(a, b attempt) int { return cmp.Or(cmp.Compare(a.Pack, b.Pack), cmp.Compare(a.Offset, b.Offset)) })
	return round
}

// neighbours counts the first attempts that one request can serve. They do not overlap.
func neighbours(round []attempt) (n int) {
	for n = 1; n < len(round); n++ {
		last, next := round[n-1], round[n]
		if gap := int64(next.Offset) - int64(last.Offset+last.Stored); next.Pack != last.Pack || gap < 0 || gap > salvageGap {
			break
		}
	}
	return n
}

func (s *Salvage) try(ctx context.Context, d *Decoder, run []attempt, insist bool) error {
	pack, start, last := s.index.Pack(run[0].Pack), run[0].Offset, run[len(run)-1]
	stored, readErr := s.read(ctx, pack, start, last.Offset+last.Stored-start, insist)
	if readErr != nil && !IsDamage(readErr) {
		return readErr
	}
	for i, a := range run {
		err := readErr
		switch {
		case err == nil:
			// With no slack the zstd library does the work, so that no copy is given up on the kernels' word alone.
			err = d.For(pack).decodeVerified(slices.Clip(a.Plain), stored[a.Offset-start:][:a.Stored], a.Compressed, s.index.ID(a.Blob))
		case errors.Is(err, errDown) && !insist:
			a.unanswered = append(a.unanswered, a.Location)
			continue
		case len(run) > 1 && !concernsWholePack(err):
			if err := s.try(ctx, d, run[i:i+1], insist); err != nil {
				return err
			}
			continue
		}
		s.settle(a.Wanted, pack, err)
	}
	return nil
}

func concernsWholePack(err error) bool {
	return errors.Is(err, backend.ErrNotFound) || errors.Is(err, backend.ErrArchived) || errors.Is(err, backend.ErrDenied) ||
		errors.Is(err, errDown)
}

func (s *Salvage) read(ctx context.Context, pack Pack, offset, length uint32, insist bool) (stored []byte, err error) {
	s.mu.Lock()
	err = s.absent[packFile{pack.from, pack.ID}]
	s.mu.Unlock()
	if err != nil {
		return nil, err
	} else if stored = make([]byte, length); insist {
		return stored, pack.from.insist(ctx, pack.file(), int64(offset), stored)
	}
	return stored, pack.read(ctx, offset, stored)
}

func (s *Salvage) settle(w *Wanted, pack Pack, err error) {
	if err == nil {
		w.Lost, w.From = nil, pack.Origin()
		return
	}
	bad := pack.blame(s.index.ID(w.Blob), err)
	if w.Lost.Pack == (ID{}) || w.Lost.Mirror != "" && bad.Mirror == "" {
		w.Lost = bad
	}
	if errors.Is(err, errDown) { // Its guard has told of it.
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	file := packFile{pack.from, pack.ID}
	if concernsWholePack(err) {
		s.absent[file] = err
	}
	if !s.told[file] {
		s.told[file] = true
		s.damaged(bad)
	}
}
