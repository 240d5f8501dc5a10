package repoadapter

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
)

const (
	headerLengthSize = 4
	// usualHeader is read at once with the length that follows it. It holds some 800 blobs.
	usualHeader = 32 << 10
	// The bits of the first byte of a header's row.
	treeRow, compressedRow = 1, 2
)

// AddUnlisted adds the blobs of the repository's packs that no index file lists, if rescue is enabled.
// It is for those who go through all blobs, since a lookup does so by itself when it must.
func (ix *Index) AddUnlisted() error {
	if r := ix.rescue.Load(); r != nil {
		ix.scan(r, r.own)
	}
	return ix.err()
}

// scan adds what the headers of a source's unlisted packs tell, once. Trouble with it costs a warning,
// since the blobs that it might have found are reported anyway.
func (ix *Index) scan(r *rescue, s *source) {
	if s.guard.Load().isDown() {
		return
	}
	s.scan.Do(func() {
		if s == r.own && ix.outdated(r) {
			return
		}
		table, damage, err := ix.readUnlisted(r, s.Repository)
		if err == nil {
			err = ix.add(s.Repository, table, packHeaders)
		}
		if r.ctx.Err() != nil {
			ix.fail(r.ctx.Err())
		} else if err != nil {
			s.warn(fmt.Sprintf("cannot search the packs that the index does not list: %v", err))
		} else if len(damage) > 0 {
			s.warn(fmt.Sprintf("cannot read the headers of %s that the index does not list, such as %v", plural.Of(len(damage), "pack"), damage[0]))
		}
	})
}

func (ix *Index) readUnlisted(r *rescue, repo *Repository) (*blobtable.Table, []error, error) {
	progress := func(int, int) {}
	if r.Scanning != nil {
		var end func()
		progress, end = r.Scanning()
		defer end()
	}
	packs, err := listFiles(r.ctx, repo.be, backend.Pack)
	if err != nil {
		return nil, nil, err
	}
	packs = ix.unlisted(repo, packs)
	var l *tableLoader
	table, err := repo.tables.build(false, func(builder *blobtable.Builder) error {
		l = newTableLoader(builder)
		return l.loadAll(r.ctx, "pack", packs, progress, func(ctx context.Context, pack backend.Entry) error { return repo.loadHeader(ctx, l, pack) })
	})
	return table, l.damage, err
}

// unlisted keeps the packs that no index file describes in full.
func (ix *Index) unlisted(repo *Repository, packs []backend.Entry) []backend.Entry {
	lengths := map[ID]uint32{}
	for _, p := range ix.tables() {
		if p.repo == repo {
			for _, pack := range p.AllPacks() {
				lengths[pack.ID] = max(lengths[pack.ID], pack.Length)
			}
		}
	}
	return slices.DeleteFunc(packs, func(pack backend.Entry) bool {
		id, _ := parseID([]byte(pack.Name))
		length, listed := lengths[id]
		return listed && pack.Size <= int64(length)
	})
}

func (r *Repository) loadHeader(ctx context.Context, l *tableLoader, pack backend.Entry) (err error) {
	file, size := backend.File{Kind: backend.Pack, Name: pack.Name}, pack.Size
	if size < 0 {
		if size, err = r.measure(ctx, file); err != nil {
			return err
		}
	}
	if size < blobtable.HeaderOverhead {
		return damaged("it is too short for a header")
	}
	tail := make([]byte, min(size, usualHeader))
	if err := r.readRange(ctx, file, size-int64(len(tail)), tail); err != nil {
		return err
	}
	length := int64(binary.LittleEndian.Uint32(tail[len(tail)-headerLengthSize:])) + headerLengthSize
	if length > min(size, maxPackHeader) {
		return damaged("its header has an impossible length")
	}
	if lacking := length - int64(len(tail)); lacking > 0 {
		weight := min(length, indexBytesInFlight)
		if err := l.inFlight.Acquire(ctx, weight); err != nil {
			return err
		}
		defer l.inFlight.Release(weight)
		tail = append(make([]byte, lacking, length), tail...)
		if err := r.readRange(ctx, file, size-length, tail[:lacking]); err != nil {
			return err
		}
	}
	header, err := r.decrypt(tail[len(tail)-int(length) : len(tail)-headerLengthSize])
	if err != nil {
		return err
	}
	id, _ := parseID([]byte(pack.Name))
	return l.add(pack.Name, func(p *indexParser) error { return p.parseHeader(id, header) })
}

// measure reads a whole file for its size, which the oldest REST servers do not list.
func (r *Repository) measure(ctx context.Context, file backend.File) (int64, error) {
	body, err := r.be.Open(ctx, file, 0, 0)
	if err != nil {
		return 0, err
	}
	size, err := io.Copy(io.Discard, io.LimitReader(body, 1<<32+maxPackHeader))
	return size, errors.Join(err, body.Close())
}

// parseHeader reads the rows of a pack's header: a type, the stored length, the expanded one if
// the blob is compressed, and its ID. Each blob starts where the one before it ends.
func (p *indexParser) parseHeader(pack ID, header []byte) error {
	p.packs, p.entries, p.refused = append(p.packs[:0], pack), p.entries[:0], 0
	for offset := uint64(0); len(header) > 0; {
		kind, size := header[0], blobtable.HeaderRow
		if kind&compressedRow != 0 {
			size = blobtable.CompressedRow
		}
		if kind > treeRow|compressedRow || len(header) < size {
			return damaged("its header has a row that is cut short or of an unknown type")
		}
		e := blobtable.Entry{ID: ID(header[size-len(pack) : size]), Place: blobtable.Place{Tree: kind&treeRow != 0}}
		stored, expanded, limit := uint64(binary.LittleEndian.Uint32(header[1:])), uint64(0), uint64(maxDataBlob)
		if kind&compressedRow != 0 {
			expanded = uint64(binary.LittleEndian.Uint32(header[5:]))
		}
		if e.Tree {
			limit = maxTreeBlob
		}
		p.add(e, offset, stored, expanded, limit)
		offset, header = offset+stored, header[size:]
	}
	return nil
}
