package drill

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// A pack ends with an encrypted header that has an entry for each blob, and the header's length.
const (
	headerOverhead  = 32 + 4
	headerEntry     = 1 + 4 + 32
	compressedExtra = 4
)

// packCheck is what is known about a pack that holds something needed.
type packCheck struct {
	repoadapter.Pack
	want, size int64 // size is -1 if the server does not tell
	fault      error
}

// checkStorage looks for the damage that reading chunks does not show.
func (d *drill) checkStorage(ctx context.Context, s *stock, lost losses) error {
	packs := d.neededPacks(s)
	d.report.Packs = len(packs)
	if err := d.measure(ctx, packs); err != nil {
		return err
	}
	for _, p := range packs {
		if p.fault != nil {
			d.findings.about(p.damage())
		}
	}
	isThere := func(l repoadapter.Location) bool {
		return packs[l.Pack].size < 0 || int64(l.Offset)+int64(l.Stored) <= packs[l.Pack].size
	}
	for _, b := range s.chunks {
		if first := d.index.Locate(b); !isThere(first) && !slices.ContainsFunc(slices.Collect(d.index.Copies(b)), isThere) {
			lost[b] = packs[first.Pack].damage()
		}
	}
	if err := d.checkSpareTrees(ctx, s.trees); err != nil {
		return err
	}
	d.report.Checked = append(d.report.Checked, report.Damage)
	return nil
}

func (p *packCheck) damage() error { return &repoadapter.BlobError{Pack: p.ID, Err: p.fault} }

// neededPacks works out from the index how long each pack with a copy of something in stock must be.
func (d *drill) neededPacks(s *stock) map[uint32]*packCheck {
	packs := map[uint32]*packCheck{}
	for _, blobs := range [][]repoadapter.Blob{s.trees, s.chunks} {
		for _, b := range blobs {
			for l := range d.index.Copies(b) {
				if packs[l.Pack] != nil {
					continue
				} else if pack := d.index.Pack(l.Pack); pack.Origin() == "" {
					packs[l.Pack] = &packCheck{Pack: pack, want: int64(pack.End) + headerOverhead}
				}
			}
		}
	}
	// An index may list a blob twice. So each entry becomes a number: its pack, its offset, and a bit if it is compressed.
	entries := scratch.Make[uint64](d.session.Scratch, d.index.Len())[:0]
	for b := range repoadapter.Blob(d.index.Len()) {
		if l := d.index.Locate(b); packs[l.Pack] != nil {
			if entries = append(entries, uint64(l.Pack)<<33|uint64(l.Offset)<<1); l.Compressed {
				entries[len(entries)-1] |= 1
			}
		}
	}
	slices.Sort(entries)
	for _, entry := range slices.Compact(entries) {
		packs[uint32(entry>>33)].want += headerEntry + int64(entry&1)*compressedExtra
	}
	return packs
}

// measure finds the packs that are missing or too short.
func (d *drill) measure(ctx context.Context, packs map[uint32]*packCheck) error {
	listing, err := d.session.Link.List(ctx, backend.Pack)
	if err != nil && !errors.Is(err, backend.ErrNotFound) {
		return fmt.Errorf("listing the packs: %w", err)
	}
	sizes := make(map[string]int64, len(listing))
	for _, entry := range listing {
		sizes[entry.Name] = entry.Size
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(d.session.Link.Profile().MaxInFlight)
	for _, p := range packs {
		var listed bool
		switch p.size, listed = sizes[p.ID.String()]; {
		case !listed:
			p.fault = backend.ErrNotFound
		case p.size < 0:
			group.Go(func() error { return d.readLastByte(ctx, p) })
		case p.size < p.want:
			p.fault = fmt.Errorf("%w: it has %s of %d", backend.ErrTooShort, plural.Of(p.size, "byte"), p.want)
		}
	}
	return group.Wait()
}

func (d *drill) readLastByte(ctx context.Context, p *packCheck) error {
	body, err := d.session.Link.Open(ctx, backend.File{Kind: backend.Pack, Name: p.ID.String()}, p.want-1, 1)
	if err == nil {
		_, err = io.ReadFull(body, make([]byte, 1))
		_ = body.Close()
	}
	if repoadapter.IsDamage(err) {
		p.fault, err = err, nil
	}
	return err
}

// checkSpareTrees reads the first copy of each tree that has several, since a walk passes over a bad one in silence.
func (d *drill) checkSpareTrees(ctx context.Context, trees []repoadapter.Blob) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(d.session.Link.Profile().MaxInFlight, 8))
	for _, b := range trees {
		copies := slices.Collect(d.index.Copies(b))
		if len(copies) == 1 {
			continue
		}
		group.Go(func() error {
			err := d.session.Repo.LoadCopy(ctx, d.index, b, copies[0], d.session.Repo.NewDecoder(), make([]byte, copies[0].Size))
			if repoadapter.IsDamage(err) {
				d.findings.about(err)
				return nil
			}
			return err
		})
	}
	return group.Wait()
}
