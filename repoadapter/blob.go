package repoadapter

import (
	"cmp"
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

// For sets the Decoder to the key of a pack, which a mirror may have under its own.
func (d *Decoder) For(pack Pack) *Decoder {
	if pack.from != nil {
		d.key = pack.from.key
	}
	return d
}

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

func (p Pack) read(ctx context.Context, offset uint32, buf []byte) error {
	return readRange(ctx, p.from.packReader(), p.file(), int64(offset), buf)
}

func (p Pack) blame(blob ID, err error) *BlobError {
	return &BlobError{Blob: blob, Pack: p.ID, Err: err, Mirror: p.Origin()}
}

// OpenPack streams a range of a pack, from the repository or from the mirror that has it.
func (r *Repository) OpenPack(ctx context.Context, pack Pack, offset, length uint32) (io.ReadCloser, error) {
	return cmp.Or(pack.from, r).packReader().Open(ctx, pack.file(), int64(offset), int64(length))
}

// LoadCopy fills plain from one copy of a blob, with every check. Damage to that copy is a *BlobError.
func (r *Repository) LoadCopy(ctx context.Context, ix *Index, b Blob, l Location, d *Decoder, plain []byte) error {
	stored, pack := make([]byte, l.Stored), ix.Pack(l.Pack)
	if pack.Origin() == "" {
		pack.from = r
	}
	err := pack.read(ctx, l.Offset, stored)
	if err == nil {
		// With no slack the zstd library does the work, so that no copy is given up on the kernels' word alone.
		err = d.For(pack).decodeVerified(slices.Clip(plain), stored, l.Compressed, ix.ID(b))
	}
	if IsDamage(err) {
		return pack.blame(ix.ID(b), err)
	}
	return err
}

// SealAsOwn puts a stored blob of a pack under the repository's key. One that fails its MAC stays as it is.
func (r *Repository) SealAsOwn(pack Pack, stored []byte) []byte { return reseal(pack.from, r, stored) }

// SealLike is the reverse of SealAsOwn.
func (r *Repository) SealLike(pack Pack, stored []byte) []byte { return reseal(r, pack.from, stored) }

func reseal(from, to *Repository, stored []byte) []byte {
	if from == to || from.Blind(ID{}) == to.Blind(ID{}) {
		return stored
	}
	plain, err := from.decrypt(stored)
	if err != nil {
		return stored
	}
	return to.key.Seal(plain)
}
