//go:build !386 && !arm

package mount

import (
	"bytes"
	"fmt"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
)

// mostPieces is well within what writev takes.
const mostPieces = 64

// Read gives the whole range or an error, since the kernel takes a short read for the file's end.
// After an error it asks again for single pages.
func (f *fileSystem) Read(signal <-chan struct{}, in *fuse.ReadIn, _ []byte) (fuse.ReadResult, fuse.Status) {
	id := nodeID(in.NodeId)
	f.pages.begin(id, in.Offset, in.Offset+uint64(in.Size))
	defer f.pages.end(id, in.Offset, in.Offset+uint64(in.Size))
	file, status := f.file(signal, id)
	if status.Ok() && min(in.Offset+uint64(in.Size), file.Size) > file.Readable() {
		file, status = f.fileAgain(signal, file)
	}
	if !status.Ok() {
		return nil, status
	}
	from, to := in.Offset, min(in.Offset+uint64(in.Size), file.Size)
	if from >= to {
		return fuse.ReadResultData(nil), fuse.OK
	} else if to > file.Readable() {
		return nil, f.failure(file.Path(), file.Extra.Missing)
	} else if !f.enter() {
		return nil, gone
	}
	r := &reply{from: f}
	defer func() {
		if r.pieces == nil {
			r.Done()
		}
	}()
	r.held = f.ahead.Read(file, from, to)
	var err error
	if r.pieces, err = f.cut(caller{signal, in.Pid}, r.held, file.Parts[file.PartAt(from):], from, to); err != nil {
		return nil, f.failure(file.Path(), err)
	}
	return r, fuse.OK
}

// fileAgain looks up anew a file of which the index lacked a chunk, since it may have been repaired.
func (f *fileSystem) fileAgain(signal <-chan struct{}, file dirs.File) (dirs.File, fuse.Status) {
	if !f.enter() {
		return file, gone
	}
	defer f.leave()
	l, err := f.listings.ListAgain(file.Dir, func(done <-chan struct{}) error { return await(f.ctx, caller{interrupt: signal}, done) })
	if err != nil {
		return file, f.failure(file.Path(), err)
	}
	// The kernel keeps the size that it was given, and with another it would cut the file short or pad it.
	if again := file.Dir.At(l, file.Position); again.Size == file.Size {
		return again, fuse.OK
	}
	return file, fuse.OK
}

// cut waits for the chunks of some parts, and returns their share of a range.
func (f *fileSystem) cut(c caller, held []*chunks.Chunk, parts []dirs.Part, from, to uint64) ([][]byte, error) {
	pieces := make([][]byte, len(held))
	for i, chunk := range held {
		if err := await(f.ctx, c, chunk.Ready()); err != nil {
			return nil, err
		}
		data, err := chunk.Data()
		if err != nil {
			return nil, err
		} else if len(data) != int(parts[i].Size) {
			return nil, fmt.Errorf("blob %s has %s, but the index gave it %d", chunk.ID.Short(), plural.Of(len(data), "byte"), parts[i].Size)
		}
		start := parts[i].Start()
		pieces[i] = data[max(from, start)-start : min(to, parts[i].End)-start]
	}
	if len(pieces) > mostPieces {
		pieces = [][]byte{bytes.Join(pieces, nil)}
	}
	return pieces, nil
}

// reply is a fuse.ReadResult that goes to the kernel straight from the chunks, and holds them until it has.
type reply struct {
	from   *fileSystem
	held   []*chunks.Chunk
	pieces [][]byte
}

func (r *reply) Slices() ([][]byte, fuse.Status) { return r.pieces, fuse.OK }

func (r *reply) Bytes([]byte) ([]byte, fuse.Status) { return bytes.Join(r.pieces, nil), fuse.OK }

func (r *reply) Size() (size int) {
	for _, piece := range r.pieces {
		size += len(piece)
	}
	return size
}

func (r *reply) Done() {
	r.from.store.Release(r.held...)
	r.from.leave()
}
