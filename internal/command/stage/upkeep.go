package stage

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// Verified is the outcome of Verify.
type Verified struct {
	Good ssd.Tally `json:"good"`
	// Unindexed chunks cannot be checked, and no run reads them.
	Unindexed ssd.Tally `json:"unindexed"`
	Damaged   int64     `json:"damaged_chunks"`
}

// Verify checks the MAC and SHA-256 of the repository's staged chunks, and drops those that fail.
func Verify(ctx context.Context, s *session.Session) (v Verified, err error) {
	names, err := newBlindIndex(s)
	if err != nil {
		return v, err
	}
	status, err := ssd.Inspect(s.Tuning.StageDir)
	if err != nil {
		return v, err
	}
	s.Reporter.Phase(progress.Verify, uint64(status.Repositories[s.Repo.ID()].Bytes))
	verifiers := sync.Pool{New: func() any { return &verifier{decoder: s.Repo.NewDecoder()} }}
	var mu sync.Mutex
	v.Good, v.Damaged, err = s.Stage.Verify(ctx, func(id ssd.ID, stored []byte) bool {
		defer s.Reporter.Counters().PhaseDone.Add(uint64(len(stored)))
		hash, copies := names.find(id, uint32(len(stored)))
		if len(copies) == 0 {
			mu.Lock()
			defer mu.Unlock()
			v.Unindexed.Add(uint32(len(stored)))
			return true
		}
		worker, _ := verifiers.Get().(*verifier)
		defer verifiers.Put(worker)
		return slices.ContainsFunc(copies, func(l repoadapter.Location) bool { return worker.matches(stored, l, hash) })
	})
	v.Good.Chunks -= v.Unindexed.Chunks
	v.Good.Bytes -= v.Unindexed.Bytes
	return v, err
}

type verifier struct {
	decoder     *repoadapter.Decoder
	plain, work []byte
}

func (v *verifier) matches(stored []byte, l repoadapter.Location, hash repoadapter.ID) bool {
	v.plain = slices.Grow(v.plain[:0], int(l.Size)+repoadapter.DecodeSlack)[:l.Size]
	v.work = slices.Grow(v.work[:0], len(stored))[:len(stored)]
	return v.decoder.Decode(v.plain, v.work, stored, l.Compressed) == nil && sha256.Sum256(v.plain) == hash
}

// Pruned is the outcome of Prune.
type Pruned struct {
	Removed ssd.Tally `json:"removed"`
	Size    int64     `json:"size"`
	Used    int64     `json:"used"`
}

// Prune removes the staged chunks that the repository no longer has, and shrinks the stage to its size.
func Prune(s *session.Session) (p Pruned, err error) {
	names, err := newBlindIndex(s)
	if err != nil {
		return p, err
	}
	if len(names.index.Damaged) > 0 {
		return p, errors.New("the index is damaged, so it may lack chunks that are still needed; run `restic repair index` first")
	}
	p.Removed, err = s.Stage.Prune(func(id ssd.ID, stored uint32) bool {
		_, copies := names.find(id, stored)
		return len(copies) > 0
	})
	if err != nil {
		return p, err
	}
	status, err := ssd.Inspect(s.Tuning.StageDir)
	p.Size, p.Used = status.Size, status.Used
	return p, err
}

// blindIndex finds data blobs by the blinded IDs that the stage knows them by.
type blindIndex struct {
	repo  *repoadapter.Repository
	index *repoadapter.Index
	keys  []uint64 // sorted: four bytes of the blinded ID, then the blob
}

func newBlindIndex(s *session.Session) (*blindIndex, error) {
	if s.Stage == nil {
		return nil, errNoStage
	}
	ix, err := s.Index()
	if err == nil {
		err = ix.AddUnlisted() // A lost index file must not cost the chunks that a restore finds all the same.
	}
	if err != nil {
		return nil, err
	}
	x := &blindIndex{repo: s.Repo, index: ix, keys: make([]uint64, 0, ix.Len())}
	for blob := range ix.DataBlobs() {
		x.keys = append(x.keys, prefix(s.Repo.Blind(ix.ID(blob)))|uint64(blob))
	}
	slices.Sort(x.keys)
	return x, nil
}

func prefix(id ssd.ID) uint64 { return uint64(binary.BigEndian.Uint32(id[:])) << 32 }

// find returns a chunk's hash, and its copies that have this stored length.
func (x *blindIndex) find(id ssd.ID, stored uint32) (hash repoadapter.ID, copies []repoadapter.Location) {
	first, _ := slices.BinarySearch(x.keys, prefix(id))
	for _, key := range x.keys[first:] {
		if key>>32 != prefix(id)>>32 {
			break
		}
		blob := repoadapter.Blob(uint32(key))
		if hash = x.index.ID(blob); x.repo.Blind(hash) == id {
			copies = slices.Collect(x.index.Copies(blob))
			break
		}
	}
	return hash, slices.DeleteFunc(copies, func(l repoadapter.Location) bool { return l.Stored != stored })
}
