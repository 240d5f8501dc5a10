//go:build unix

package content

import (
	"bytes"
	"slices"

	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// minClone is the smallest file worth cloning, since a clone first writes its source to the disk.
	minClone = 64 << 10
	// Shorter stretches of shared blocks than this would leave a file in many pieces.
	minClonedRun = 4 << 20
)

// sharing says that a chunk is cloned, and whether its neighbours are, from its neighbours in the source.
type sharing uint8

const (
	shares sharing = 1 << iota
	withPrevious
	withNext
)

// splitTwins sets apart the places that can share their blocks with an earlier one.
func (w *writer) splitTwins(needs []need) (rest []need, twins []localCopy) {
	if !w.Clone || w.Tree.DryRun {
		return needs, nil
	}
	type alignment struct {
		blob   repoadapter.Blob
		offset int64
	}
	first, sources := map[alignment]need{}, map[*File]*source{}
	for _, n := range needs {
		if n.file.Size < minClone {
			continue
		}
		key := alignment{n.blob(), n.offset % w.Tree.Kind.Block}
		earlier, seen := first[key]
		if !seen {
			first[key] = n
			continue
		}
		f := earlier.file
		if sources[f] == nil {
			sources[f] = &source{dir: f.Dir, name: f.Node.Name, beside: f.beside()}
		}
		twins = append(twins, localCopy{n, spot{sources[f], earlier.offset}})
	}
	w.chooseClones(twins)
	rest = slices.DeleteFunc(needs, isTwin(twins))
	return rest, slices.DeleteFunc(twins, func(c localCopy) bool { return !c.to.isCloned() })
}

func isTwin(twins []localCopy) func(need) bool {
	cloned := make(map[need]bool, len(twins))
	for _, c := range twins {
		cloned[c.to] = c.to.isCloned()
	}
	return func(n need) bool { return cloned[n] }
}

func (n need) isCloned() bool { return n.file.cloned != nil && n.file.cloned[n.chunk] != 0 }

// chooseClones marks the copies that are to share their blocks: those that make up a whole file, or a long run
// that is also one in their source. Zeros never do, since their room is what a file reserves them for.
// No chunk of these files may be on its way meanwhile.
func (w *writer) chooseClones(copies []localCopy) {
	if !w.Clone {
		return
	}
	slices.SortFunc(copies, func(a, b localCopy) int { return compareNeeds(a.to, b.to) })
	block := w.Tree.Kind.Block
	fit := func(c localCopy) bool {
		return c.to.offset%block == c.from.offset%block && !w.Chunks.isZeros(c.to.blob()) && !w.Chunks.straddles(c.to)
	}
	// The chunks of one file may have been found in several that are equal.
	inPlace := map[*File]int64{}
	for _, c := range copies {
		if fit(c) && c.to.offset == c.from.offset {
			inPlace[c.to.file] += w.Chunks.size(c.to.blob())
		}
	}
	for start, end := 0, 0; start < len(copies); start = end {
		first := copies[start]
		var length int64
		for end = start; end < len(copies) && fit(copies[end]); end++ {
			next := localCopy{need{first.to.file, first.to.offset + length, first.to.chunk + uint32(end-start)}, spot{first.from.source, first.from.offset + length}}
			if copies[end] != next {
				break
			}
			length += w.Chunks.size(next.to.blob())
		}
		if f := first.to.file; length >= minClonedRun || length > 0 && max(length, inPlace[f]) == f.Size && f.Size >= minClone {
			if f.cloned == nil {
				f.cloned = make([]sharing, len(f.Node.Content))
			}
			run := f.cloned[first.to.chunk:][:end-start]
			for i := range run {
				run[i] = shares | withPrevious | withNext
			}
			run[0] &^= withPrevious
			run[len(run)-1] &^= withNext
		}
		end = max(end, start+1)
	}
}

// clone shares a chunk's blocks with its twin, and is false if nothing came of it. A block at either end is
// written, unless the neighbour there is cloned too: should that one turn out wrong, it is fetched afterwards.
func (w *writer) clone(n need, fd int, data []byte, twin *spot) bool {
	sys, block, f := w.Tree.FS, w.Tree.Kind.Block, n.file
	source, err := twin.source.open(w.Tree)
	if err != nil {
		return false
	}
	defer w.Tree.Handles.Release(&twin.source.handle)
	end := n.offset + int64(len(data))
	from, to := (n.offset+block-1)/block*block, end/block*block
	if f.cloned[n.chunk]&withPrevious != 0 && from > n.offset && w.Chunks.size(f.Node.Content[n.chunk-1]) >= block {
		from -= block
	}
	if f.cloned[n.chunk]&withNext != 0 && to < end && w.Chunks.size(f.Node.Content[n.chunk+1]) >= block {
		to += block
	}
	if from >= to || isZero(data) || sys.Clone(fd, from, source, twin.offset+from-n.offset, to-from) != nil {
		return false
	}
	head, tail := max(from, n.offset)-n.offset, min(to, end)-n.offset
	// Somebody may have changed a file that we did not write since it was hashed. More often we have only set its metadata.
	if was := twin.source.stat; was != nil {
		if now, err := sys.Fstat(source); err != nil || now.ChangeTime != was.ChangeTime {
			if !w.readsBack(f, n.offset+head, data[head:tail]) || now.ModTime != was.ModTime && !twin.source.ours {
				f.output.doubt()
				return false
			}
		}
	}
	if sys.WriteAt(fd, data[:head], n.offset) != nil || sys.WriteAt(fd, data[tail:], n.offset+tail) != nil {
		return false
	}
	w.Counts.Cloned.Add(tail - head)
	return true
}

// readsBack reports whether a file that is being written holds these bytes.
func (w *writer) readsBack(f *File, offset int64, want []byte) bool {
	fd, err := f.Dir.OpenSame(f.output.name, f.identity, w.Tree.FS.OpenRead)
	if err != nil {
		return false
	}
	defer func() { _ = w.Tree.FS.Close(fd) }()
	buffer := make([]byte, minClone)
	for part := range slices.Chunk(want, len(buffer)) {
		got := buffer[:len(part)]
		if _, err := w.Tree.FS.Reader(fd).ReadAt(got, offset); err != nil || !bytes.Equal(got, part) {
			return false
		}
		offset += int64(len(part))
	}
	return true
}
