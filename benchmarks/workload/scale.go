package workload

import (
	"context"
	"fmt"
	"slices"
)

const (
	fanOut        = 100 // entries in a directory
	chunksPerFile = 20
)

// FirstFile is a path in ManyFiles and ManyChunks.
const FirstFile = "/dir-0000000/dir-0000000/file-0000000.txt"

// ManyFiles has that many distinct files of 100 to 1,000 bytes, a hundred to a directory.
func ManyFiles(files int) Workload {
	return synthetic(fmt.Sprint("files-", files), func(w *writer) []node {
		return w.nested(files, 1, lines(100, 1000))
	})
}

// WideDirectory has that many files of 100 to 1,000 bytes in one directory.
func WideDirectory(entries int) Workload {
	return synthetic(fmt.Sprint("wide-", entries), func(w *writer) []node {
		return []node{w.directory("wide", w.files(0, entries, 1, lines(100, 1000)))}
	})
}

// ManyChunks has that many tiny distinct chunks, twenty to a file.
func ManyChunks(chunks int) Workload {
	return synthetic(fmt.Sprint("chunks-", chunks), func(w *writer) []node {
		return w.nested(chunks/chunksPerFile, chunksPerFile, lines(40, 80))
	})
}

// HugeFile has one file of that many MiB. Its chunks of 1 MiB are distinct, and compress to about a hundredth.
func HugeFile(mebibytes int) Workload {
	return synthetic(fmt.Sprint("huge-", mebibytes), func(w *writer) []node {
		chunk, random := make([]byte, mib), newRandom()
		return []node{w.file("huge.img", mebibytes, func() []byte {
			const period = 8192
			random.fill(chunk[:period])
			for filled := period; filled < len(chunk); filled *= 2 {
				copy(chunk[filled:], chunk[:filled])
			}
			return chunk
		})}
	})
}

func synthetic(name string, top func(*writer) []node) Workload {
	return Workload{name, func(ctx context.Context, repo Repo, _ string) error {
		w, err := newWriter(ctx, repo)
		if err != nil {
			return err
		}
		return w.commit(top(w))
	}}
}

// lines returns a source of distinct texts with lengths in a range.
func lines(shortest, longest int) func() []byte {
	var text []byte
	count, random := 0, newRandom()
	return func() []byte {
		count++
		size := shortest + random.IntN(longest-shortest+1)
		for text = fmt.Appendf(text[:0], "record %d\n", count); len(text) < size; {
			text = fmt.Appendf(text, "the measured value of this field is %d\n", random.Uint32())
		}
		return text[:size]
	}
}

func (w *writer) files(from, to, chunks int, chunk func() []byte) []node {
	entries := make([]node, 0, to-from)
	for i := from; i < to; i++ {
		entries = append(entries, w.file(fmt.Sprintf("file-%07d.txt", i), chunks, chunk))
	}
	return entries
}

// nested puts the files two directories deep.
func (w *writer) nested(files, chunks int, chunk func() []byte) []node {
	var inner, outer []node
	add := func(dirs, entries []node) []node {
		return append(dirs, w.directory(fmt.Sprintf("dir-%07d", len(dirs)), entries))
	}
	for from := 0; from < files; from += fanOut {
		inner = add(inner, w.files(from, min(from+fanOut, files), chunks, chunk))
	}
	for entries := range slices.Chunk(inner, fanOut) {
		outer = add(outer, entries)
	}
	return outer
}
