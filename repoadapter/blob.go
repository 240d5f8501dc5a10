package repoadapter

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/internal/kernel/unzstd"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// DecodeSlack is the spare capacity after a Decoder's output that makes it fastest. It may be overwritten.
const DecodeSlack = unzstd.Slack

// Decoder turns stored blobs into plaintext. It serves one goroutine.
type Decoder struct {
	key  *polyaes.Key
	zstd unzstd.Decoder
	raw  unzstd.RawFrame
}

// NewDecoder returns a Decoder for the repository's blobs.
func (r *Repository) NewDecoder() *Decoder { return &Decoder{key: r.key} }

// Decode checks the MAC of stored and then fills plain, which has the blob's size.
// The caller must still compare plain's SHA-256 with the blob's ID.
//
// A compressed blob is decrypted in work, which is as long as stored and may be stored itself.
func (d *Decoder) Decode(plain, work, stored []byte, compressed bool) error {
	if len(stored) < polyaes.Overhead || !compressed && len(stored)-polyaes.Overhead != len(plain) {
		return errSize
	}
	into := plain
	if compressed {
		if d.decodeRaw(plain, stored) {
			return nil
		}
		into = work[polyaes.Overhead/2:]
	}
	text, ok := d.key.Open(into, stored)
	if !ok {
		return errMAC
	} else if !compressed {
		return nil
	}
	if err := d.zstd.Decode(plain, text); errors.Is(err, unzstd.ErrSize) {
		return errSize
	} else if err != nil {
		return errDecompress(err)
	}
	return nil
}

// decodeRaw saves the copy of a blob that would not compress. Like the kernels, it is left out without slack.
func (d *Decoder) decodeRaw(plain, stored []byte) bool {
	parts := d.raw.Parts(plain, len(stored)-polyaes.Overhead)
	return parts != nil && cap(plain)-len(plain) >= DecodeSlack && d.key.OpenParts(parts, stored) && d.raw.Confirm()
}

var (
	errSize = damaged("its size is not what the index says")
	errHash = damaged("its content does not match its ID")
)

// decodeVerified is Decode with the hash check. It consumes stored.
func (d *Decoder) decodeVerified(plain, stored []byte, compressed bool, id ID) error {
	if err := d.Decode(plain, stored, stored, compressed); err != nil {
		return err
	}
	if sha256.Sum256(plain) != id {
		return errHash
	}
	return nil
}

func (p Pack) file() backend.File { return backend.File{Kind: backend.Pack, Name: p.ID.String()} }

// OpenPack streams a range of a pack.
func (r *Repository) OpenPack(ctx context.Context, pack Pack, offset, length uint32) (io.ReadCloser, error) {
	return r.be.Open(ctx, pack.file(), int64(offset), int64(length))
}

// LoadCopy fills plain from one copy of a blob, with every check. Damage to that copy is a *BlobError.
func (r *Repository) LoadCopy(ctx context.Context, ix *Index, b Blob, l Location, d *Decoder, plain []byte) error {
	stored := make([]byte, l.Stored)
	err := r.readRange(ctx, ix.Pack(l.Pack).file(), int64(l.Offset), stored)
	if err == nil {
		// With no slack the zstd library does the work, so that no copy is given up on the kernels' word alone.
		err = d.decodeVerified(slices.Clip(plain), stored, l.Compressed, ix.ID(b))
	}
	if IsDamage(err) {
		return &BlobError{Blob: ix.ID(b), Pack: ix.Pack(l.Pack).ID, Err: err}
	}
	return err
}
