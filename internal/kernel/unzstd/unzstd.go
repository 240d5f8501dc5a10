// Package unzstd decompresses one Zstandard frame (RFC 8878) whose size is known.
//
// Its kernels take only what restic writes: a single frame without a dictionary. Anything else,
// and anything that they find wrong, goes to the library, which has the last word.
// Neither looks at the frame's checksum, so the caller must verify the result.
package unzstd

import (
	"errors"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/restic-rush/restic-rush/internal/kernel"
)

// Slack is the spare capacity that the kernels need after their output. It may be overwritten.
const Slack = 2 * copyWidth

// copyWidth is how many bytes the kernels copy at once, however few are wanted.
const copyWidth = 32

// ErrSize says that a frame does not expand to the expected size.
var ErrSize = errors.New("the frame has another size")

// Decoder serves one goroutine. The zero value is ready.
type Decoder struct {
	frames  *frameDecoder
	library *zstd.Decoder
}

var enabled = sync.OnceValue(func() bool { return kernel.Enabled(kernel.ZstdAVX2) })

// Decode fills dst, which must not overlap frame. It writes to no more than Slack bytes of spare capacity.
func (d *Decoder) Decode(dst, frame []byte) error {
	if enabled() && cap(dst)-len(dst) >= Slack {
		if d.frames == nil {
			d.frames = new(frameDecoder)
		}
		if d.frames.decode(dst, frame) {
			return nil
		}
	}
	return d.decodeWithLibrary(dst, frame)
}

// NewLibrary returns a library decoder that never writes past the capacity of its output.
func NewLibrary(concurrency int) *zstd.Decoder {
	// The options are valid. The caller's checks make zstd's own checksum redundant.
	z, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(concurrency), zstd.WithDecoderLowmem(false),
		zstd.WithDecodeAllCapLimit(true), zstd.IgnoreChecksum(true))
	return z
}

func (d *Decoder) decodeWithLibrary(dst, frame []byte) error {
	if d.library == nil {
		d.library = NewLibrary(1)
	}
	out, err := d.library.DecodeAll(frame, dst[:0:min(cap(dst), len(dst)+Slack)])
	switch {
	case err != nil:
		return err
	case len(out) != len(dst):
		return ErrSize
	case len(out) > 0 && &out[0] != &dst[0]:
		copy(dst, out)
	}
	return nil
}
