package repoadapter

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/restic-rush/restic-rush/internal/kernel/unzstd"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// compressedFile is the first byte of a file whose JSON is compressed.
	compressedFile = 2
	// maxWindow bounds the memory for measuring a stream.
	maxWindow = 32 << 20
)

var sharedZstd = sync.OnceValue(func() *zstd.Decoder { return unzstd.NewLibrary(0) })

func errDecompress(err error) error { return fmt.Errorf("%w: decompressing: %w", ErrDamaged, err) }

// decodeFile decrypts a file and, where it is compressed, expands it in scratch.
func (r *Repository) decodeFile(scratch []byte, kind backend.Kind, sealed []byte) ([]byte, error) {
	plain, err := r.decrypt(sealed)
	if err != nil || len(plain) == 0 || plain[0] != compressedFile {
		return plain, err
	}
	frame, limit := plain[1:], sizeLimit(kind)
	size, err := expandedSize(frame, limit)
	if err != nil {
		return nil, errDecompress(err)
	} else if size > uint64(limit) {
		return nil, tooLarge(limit)
	}
	if plain, err = sharedZstd().DecodeAll(frame, slices.Grow(scratch[:0], int(size)+DecodeSlack)); err != nil {
		return nil, errDecompress(err)
	}
	return plain, nil
}

// expandedSize takes little memory however large the result, and stops counting past limit.
func expandedSize(frame []byte, limit int64) (uint64, error) {
	var header zstd.Header
	if err := header.Decode(frame); err != nil || header.HasFCS {
		return header.FrameContentSize, err
	}
	z, err := zstd.NewReader(bytes.NewReader(frame), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
	if err != nil {
		return 0, err
	}
	defer z.Close()
	n, err := io.Copy(io.Discard, io.LimitReader(z, limit+1))
	return uint64(n), err
}
