package dump

import (
	"errors"
	"fmt"
	"io"
	"os"
)

const exchangeSize = 1 << 20

// writableFile is the part of *os.File that overwrite changes a file through.
type writableFile interface {
	io.WriterAt
	Stat() (os.FileInfo, error)
	Truncate(size int64) error
	Sync() error
}

// overwrite gives a file the content of a draft, or else leaves it as it was. What makes it longer is written first,
// since that is where a disk fills up. Then the two trade their bytes, so that the draft can give the old ones back.
// That needs a way to read the file; old may be nil.
func overwrite(file writableFile, old *os.File, draft *os.File) error {
	was, err := file.Stat()
	if err != nil {
		return err
	}
	size, err := draft.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	common := min(was.Size(), size)
	var traded int64
	if err = copyRange(file, draft, common, size); err == nil {
		traded, err = trade(file, old, draft, common)
	}
	if err == nil {
		err = file.Sync()
	}
	if err == nil {
		return file.Truncate(size)
	}
	undoErr := file.Truncate(was.Size())
	if old == nil && traded > 0 {
		undoErr = errors.New("it cannot be read")
	} else if undoErr == nil {
		undoErr = copyRange(file, draft, 0, traded)
	}
	if undoErr != nil {
		return fmt.Errorf("%w; the earlier content may not be whole either: %w", err, undoErr)
	}
	return fmt.Errorf("%w; the earlier content is as it was", err)
}

func copyRange(to io.WriterAt, from io.ReaderAt, start, end int64) error {
	_, err := io.CopyBuffer(io.NewOffsetWriter(to, start), io.NewSectionReader(from, start, end-start), make([]byte, exchangeSize))
	return err
}

// trade returns how far the file may have changed, which is as far as the draft has its old bytes.
func trade(file io.WriterAt, old, draft *os.File, size int64) (traded int64, err error) {
	newBytes, oldBytes := make([]byte, exchangeSize), make([]byte, exchangeSize)
	for traded < size {
		at, n := traded, min(size-traded, exchangeSize)
		if _, err := draft.ReadAt(newBytes[:n], at); err != nil {
			return traded, err
		}
		if old != nil {
			if _, err := old.ReadAt(oldBytes[:n], at); err != nil {
				return traded, err
			} else if _, err := draft.WriteAt(oldBytes[:n], at); err != nil {
				return traded, err
			}
		}
		traded += n
		if _, err := file.WriteAt(newBytes[:n], at); err != nil {
			return traded, err
		}
	}
	return traded, nil
}
