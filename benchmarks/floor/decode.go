//go:build unix

package floor

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/kernel/multisha"
	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/internal/kernel/unzstd"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// decoder takes chunks through the steps, and charges the time of each to its part.
type decoder struct {
	*Job
	parts  *Parts
	since  time.Time
	zstd   unzstd.Decoder
	raw    unzstd.RawFrame
	hashes multisha.Queue
	plain  [][]byte // by chunk, while it is being hashed
	spare  [][]byte
	zeros  map[repoadapter.Blob]bool
	wrong  int

	pack      *os.File
	container uint32
	stored    []byte
}

// decode reads and checks every chunk, and returns those that are all zeros.
func (j *Job) decode(parts *Parts) (map[repoadapter.Blob]bool, error) {
	schedule, err := planner.Plan(&j.recipe.Recipe, planner.Options{PackOrder: true, MaxRead: 512 << 10})
	if err != nil {
		return nil, err
	}
	d := &decoder{Job: j, parts: parts, plain: make([][]byte, len(j.recipe.Chunks)), zeros: map[repoadapter.Blob]bool{}}
	defer func() { _ = d.pack.Close() }()
	for read := range schedule.Reads() {
		if err := d.run(read); err != nil {
			return nil, err
		}
	}
	for d.hashes.Len() > 0 {
		d.hashes.Advance(d.hashed)
	}
	if d.charge(&parts.Hash); d.wrong > 0 {
		return nil, fmt.Errorf("the hash is wrong for %s", plural.Of(d.wrong, "chunk"))
	}
	return d.zeros, nil
}

// charge gives a part the time since the last charge. Nil drops that time.
func (d *decoder) charge(part *time.Duration) {
	now := time.Now()
	if part != nil {
		*part += now.Sub(d.since)
	}
	d.since = now
}

func (d *decoder) run(read planner.Read) (err error) {
	d.stored = slices.Grow(d.stored[:0], int(read.Length))[:read.Length]
	d.charge(nil)
	if d.pack == nil || d.container != read.Container {
		_ = d.pack.Close()
		name := d.recipe.Packs[read.Container].ID.String()
		if d.pack, err = os.Open(filepath.Join(d.dir, "data", name[:2], name)); err != nil {
			return err
		}
		d.container = read.Container
	}
	if _, err := d.pack.ReadAt(d.stored, int64(read.Offset)); err != nil {
		return err
	}
	d.charge(&d.parts.Read)
	for _, delivery := range read.Deliveries {
		chunk := d.recipe.Chunks[delivery.Chunk]
		if err := d.open(int(delivery.Chunk), d.stored[chunk.Offset-read.Offset:][:chunk.Stored]); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) open(chunk int, stored []byte) error {
	plain := d.buffer(int(d.recipe.Chunks[chunk].Size))
	d.charge(nil)
	if err := d.unpack(plain, stored, d.recipe.Compressed[chunk]); err != nil {
		return err
	}
	if len(plain) > 0 && plain[0] == 0 && bytes.Equal(plain[1:], plain[:len(plain)-1]) {
		d.zeros[d.recipe.Blobs[chunk]] = true
	}
	d.charge(nil)
	d.plain[chunk] = plain
	for d.hashes.Add(plain, chunk); d.hashes.Full(); {
		d.hashes.Advance(d.hashed)
	}
	d.charge(&d.parts.Hash)
	return nil
}

func (d *decoder) unpack(plain, stored []byte, compressed bool) error {
	into := plain
	if compressed {
		if parts := d.raw.Parts(plain, len(stored)-polyaes.Overhead); parts != nil && d.key.OpenParts(parts, stored) && d.raw.Confirm() {
			d.charge(&d.parts.Decrypt)
			return nil
		}
		into = stored[polyaes.Overhead/2:]
	}
	text, ok := d.key.Open(into, stored)
	if !ok {
		return errors.New("a chunk fails its MAC")
	}
	if d.charge(&d.parts.Decrypt); !compressed {
		return nil
	}
	defer d.charge(&d.parts.Decompress)
	return d.zstd.Decode(plain, text)
}

// buffer has had all its pages touched.
func (d *decoder) buffer(size int) []byte {
	if last := len(d.spare) - 1; last >= 0 {
		buffer := d.spare[last]
		if d.spare = d.spare[:last]; cap(buffer) >= size+repoadapter.DecodeSlack {
			return buffer[:size]
		}
	}
	return bytes.Repeat([]byte{1}, 2*size+repoadapter.DecodeSlack)[:size]
}

func (d *decoder) hashed(chunk int, sum [32]byte) {
	if sum != d.index.ID(d.recipe.Blobs[chunk]) {
		d.wrong++
	}
	d.spare, d.plain[chunk] = append(d.spare, d.plain[chunk]), nil
}
