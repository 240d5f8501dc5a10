package dump

import (
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
)

// feeder is the engine's sink. It tells the encoder where members begin and end.
type feeder struct {
	encoder
	counters *progress.Counters
	members  []member // the first is being written
	chunks   int      // that it still lacks
}

// advance begins members until one needs content.
func (f *feeder) advance() error {
	for len(f.members) > 0 {
		m := &f.members[0]
		if err := f.begin(m); err != nil {
			return err
		}
		if f.chunks = len(m.content()); f.chunks > 0 {
			return nil
		}
		if err := f.complete(); err != nil {
			return err
		}
	}
	return nil
}

func (f *feeder) complete() error {
	f.members = f.members[1:]
	f.counters.FilesDone.Add(1)
	return f.end()
}

func (f *feeder) Put(_ uint32, data []byte) error {
	if err := f.write(data); err != nil {
		return err
	}
	f.counters.BytesDone.Add(uint64(len(data)))
	if f.chunks--; f.chunks > 0 {
		return nil
	}
	if err := f.complete(); err != nil {
		return err
	}
	return f.advance()
}

func (f *feeder) Lose(_ uint32, cause error) error {
	return fmt.Errorf("/%s: %w; %s", f.members[0].name(), cause, salvageAdvice)
}

// placedFeeder knows where in a file each chunk goes.
type placedFeeder struct {
	*feeder
	offsets []int64
}

func (f placedFeeder) Offset(position uint32) int64 { return f.offsets[position] }

// placed saves a copy of each chunk of a plain file that goes around the page cache.
func placed(f *feeder, list *listing, out *outlet) engine.Sink {
	if out.bypass == nil {
		return f
	}
	offset, _ := out.bypass.Position() // A wrong one only costs that copy.
	offsets := make([]int64, len(list.file.Content))
	for i, blob := range list.file.Content {
		offsets[i], offset = offset, offset+int64(list.index.Locate(blob).Size)
	}
	return placedFeeder{f, offsets}
}
