package drill

import (
	"bytes"
	"cmp"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Share is a part of the data, in millionths.
type Share uint64

const whole Share = 1e6

// ParseShare reads a percentage such as "10%" or "2.5%".
func ParseShare(text string) (Share, error) {
	number, isPercent := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent >= 0.01 && percent <= 100; err != nil || !isPercent || !inRange {
		return 0, errors.New("give a share from 0.01% to 100%, such as 10%")
	}
	return Share(math.Round(percent * float64(whole) / 100)), nil
}

func (s Share) of(bytes int64) int64 {
	return int64(math.Ceil(float64(bytes) * (float64(s) / float64(whole))))
}

// A state file is its header, then the goal and the marks as little-endian 64-bit numbers.
const (
	stateMagic  = "restic-rush drill sample "
	stateHeader = stateMagic + "1\n"
)

// rotation remembers which chunks have been checked since it began. Each run
// raises the goal by its share, and checks new chunks until that much of the
// present data is covered. So the last run leaves nothing out, whatever has changed.
type rotation struct {
	path  string
	blind func(repoadapter.ID) repoadapter.ID
	goal  Share
	marks []uint64 // sorted
}

func loadRotation(path string, s *session.Session) (*rotation, error) {
	r := &rotation{path: path, blind: s.Repo.Blind}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return r, nil
	} else if err == nil {
		err = r.parse(data)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use the sample state %s: %w; remove it, or choose another --sample-state", path, err)
	}
	return r, nil
}

func (r *rotation) parse(data []byte) error {
	body, ok := bytes.CutPrefix(data, []byte(stateHeader))
	switch {
	case len(data) == 0:
		return nil
	case !ok && bytes.HasPrefix(data, []byte(stateMagic)):
		return errors.New("it is in a newer format")
	case !ok:
		return errors.New("it holds something else")
	case len(body) == 0 || len(body)%8 != 0:
		return errors.New("it is cut short")
	}
	r.goal = min(Share(binary.LittleEndian.Uint64(body)), whole)
	for mark := range slices.Chunk(body[8:], 8) {
		r.marks = append(r.marks, binary.LittleEndian.Uint64(mark))
	}
	slices.Sort(r.marks)
	return nil
}

func (r *rotation) save() error {
	data := binary.LittleEndian.AppendUint64([]byte(stateHeader), uint64(r.goal))
	for _, mark := range r.marks {
		data = binary.LittleEndian.AppendUint64(data, mark)
	}
	if err := os.MkdirAll(filepath.Dir(r.path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(r.path, data)
}

// mark stands for a chunk in one pack, so that a chunk which a prune has moved is due again.
func (r *rotation) mark(ix *repoadapter.Index, b repoadapter.Blob) uint64 {
	id, pack := ix.ID(b), ix.Pack(ix.Locate(b).Pack).ID
	subtle.XORBytes(id[:], id[:], pack[:])
	id = r.blind(id)
	return binary.LittleEndian.Uint64(id[:])
}

// sample is one run's chunks. The sizes are stored bytes.
type sample struct {
	index                 *repoadapter.Index
	chunks                []repoadapter.Blob
	bytes, covered, total int64
}

// next takes chunks in the order of their packs, which makes for long reads.
func (r *rotation) next(ix *repoadapter.Index, chunks []repoadapter.Blob, share Share) *sample {
	s := &sample{index: ix}
	var due []repoadapter.Blob
	for _, b := range chunks {
		stored := int64(ix.Locate(b).Stored)
		s.total += stored
		if _, checked := slices.BinarySearch(r.marks, r.mark(ix, b)); checked {
			s.covered += stored
		} else {
			due = append(due, b)
		}
	}
	if len(due) == 0 && len(r.marks) > 0 {
		r.goal, r.marks = 0, nil
		return r.next(ix, chunks, share)
	}
	slices.SortFunc(due, func(a, b repoadapter.Blob) int {
		x, y := ix.Locate(a), ix.Locate(b)
		if x.Pack == y.Pack {
			return cmp.Compare(x.Offset, y.Offset)
		}
		p, q := ix.Pack(x.Pack).ID, ix.Pack(y.Pack).ID
		return bytes.Compare(p[:], q[:])
	})
	r.goal = min(r.goal+share, whole)
	// Every run checks something, even if chunks are large and earlier runs went past the goal.
	for wanted := max(r.goal.of(s.total)-s.covered, 1); s.bytes < wanted && len(due) > 0; due = due[1:] {
		s.chunks, s.bytes = append(s.chunks, due[0]), s.bytes+int64(ix.Locate(due[0]).Stored)
	}
	return s
}

// advance marks the chunks that passed, and begins a new rotation once all have.
func (r *rotation) advance(s *sample, passed func(repoadapter.Blob) bool) *report.Sample {
	for _, b := range s.chunks {
		if passed(b) {
			r.marks, s.covered = append(r.marks, r.mark(s.index, b)), s.covered+int64(s.index.Locate(b).Stored)
		}
	}
	if s.covered == s.total {
		r.goal, r.marks = 0, nil
	}
	if s.total == 0 {
		return &report.Sample{Checked: 1, Covered: 1}
	}
	return &report.Sample{Checked: float64(s.bytes) / float64(s.total), Covered: float64(s.covered) / float64(s.total)}
}
