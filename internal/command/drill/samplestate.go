package drill

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
)

// A state file is its header, then little-endian 64-bit numbers: the goal, the count of suspects,
// the suspects and the marks. Version 1 has only the goal and the marks.
const (
	stateMagic    = "restic-rush drill sample "
	stateHeaderV1 = stateMagic + "1\n"
	stateHeader   = stateMagic + "2\n"
)

// sampleState is what one sampled drill leaves for the next.
type sampleState struct {
	goal     Share
	marks    []uint64 // chunks that passed in this rotation
	suspects []uint64 // chunks that were read from a damaged pack, in any rotation
}

// load leaves the lists sorted. A missing or empty file is no state, and no error.
func (s *sampleState) load(path string) (found bool, err error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(data) == 0 {
		return false, nil
	} else if err == nil {
		err = s.parse(data)
	}
	if err != nil {
		return false, fmt.Errorf("cannot use the sample state %s: %w; remove it, or choose another --sample-state", path, err)
	}
	return true, nil
}

func (s *sampleState) parse(data []byte) error {
	errShort := errors.New("it is cut short")
	body, isCurrent := bytes.CutPrefix(data, []byte(stateHeader))
	switch {
	case isCurrent:
	case bytes.HasPrefix(data, []byte(stateHeaderV1)):
		body = data[len(stateHeaderV1):]
	case bytes.HasPrefix(data, []byte(stateMagic)):
		return errors.New("it is in a newer format")
	default:
		return errors.New("it holds something else")
	}
	numbers := make([]uint64, len(body)/8)
	if n, err := binary.Decode(body, binary.LittleEndian, numbers); err != nil || n != len(body) || n == 0 {
		return errShort
	}
	s.goal, numbers = min(Share(numbers[0]), whole), numbers[1:]
	if isCurrent {
		if len(numbers) == 0 || numbers[0] >= uint64(len(numbers)) {
			return errShort
		}
		end := 1 + numbers[0]
		s.suspects, numbers = slices.Sorted(slices.Values(numbers[1:end])), numbers[end:]
	}
	s.marks = numbers
	slices.Sort(s.marks)
	return nil
}

func (s *sampleState) save(path string) error {
	data := []byte(stateHeader)
	for _, number := range slices.Concat([]uint64{uint64(s.goal), uint64(len(s.suspects))}, s.suspects, s.marks) {
		data = binary.LittleEndian.AppendUint64(data, number)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, data)
}
