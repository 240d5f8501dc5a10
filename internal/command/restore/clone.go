//go:build unix

package restore

import (
	"bytes"
	"slices"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// minClone is the smallest chunk worth cloning, since a clone first writes its source to the disk.
const minClone = 64 << 10

// splitTwins sets apart the places that can share their blocks with an earlier one.
func (r *restorer) splitTwins(needs []need) (rest []need, twins []localCopy) {
	if !r.fs.Clones || r.DryRun {
		return needs, nil
	}
	type alignment struct {
		blob   repoadapter.Blob
		offset int64
	}
	first, sources := map[alignment]need{}, map[*file]*source{}
	rest = slices.DeleteFunc(needs, func(n need) bool {
		l := r.index.Locate(n.blob())
		// Zeros are better left to --sparse.
		if l.Size < minClone || r.Sparse && l.Stored < l.Size/1000 {
			return false
		}
		key := alignment{n.blob(), n.offset % r.fs.Block}
		earlier, seen := first[key]
		if !seen {
			first[key] = n
			return false
		}
		f := earlier.file
		if sources[f] == nil {
			sources[f] = &source{dir: f.dir, name: f.node.Name, writtenAs: f}
		}
		twins = append(twins, localCopy{n, spot{sources[f], earlier.offset}})
		return true
	})
	return rest, twins
}

func (r *restorer) canClone(offset int64, size int, twin *spot) bool {
	return r.fs.Clones && size >= minClone && offset%r.fs.Block == twin.offset%r.fs.Block
}

// clone shares a chunk's whole blocks with its twin, and writes the two ends. It is false if nothing came of it.
func (r *restorer) clone(f *file, fd int, offset int64, data []byte, twin *spot) bool {
	block := r.fs.Block
	from, err := r.openSource(twin.source)
	if err != nil {
		return false
	}
	defer r.handles.release(&twin.source.handle)
	head := min((block-offset%block)%block, int64(len(data)))
	length := (int64(len(data)) - head) / block * block
	if length == 0 || fsops.Clone(fd, offset+head, from, twin.offset+head, length) != nil {
		return false
	}
	// Somebody may have changed a file that is not ours since it was hashed. More often we have only set its metadata.
	if was := twin.source.stat; was != nil {
		now, err := fsops.Fstat(from)
		if err != nil || now.ChangeTime != was.ChangeTime && !r.readsBack(f, offset+head, data[head:head+length]) {
			return false
		}
	}
	if fsops.WriteAt(fd, data[:head], offset) != nil || fsops.WriteAt(fd, data[head+length:], offset+head+length) != nil {
		return false
	}
	r.cloned.Add(length)
	return true
}

// readsBack reports whether a file that is being written holds these bytes.
func (r *restorer) readsBack(f *file, offset int64, want []byte) bool {
	fd, err := r.openSame(f.dir, f.output.name, f.output.identity, fsops.OpenRead)
	if err != nil {
		return false
	}
	defer func() { _ = fsops.Close(fd) }()
	buffer := make([]byte, minClone)
	for part := range slices.Chunk(want, len(buffer)) {
		got := buffer[:len(part)]
		if _, err := fsops.Reader(fd).ReadAt(got, offset); err != nil || !bytes.Equal(got, part) {
			return false
		}
		offset += int64(len(part))
	}
	return true
}
