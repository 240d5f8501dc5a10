package blobtable

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
)

// ErrStorage is wrapped by errors of the directory that a table is built in.
var ErrStorage = errors.New("cannot store the index")

const (
	partialPrefix = "partial-"
	writeSize     = 32 * blockSize
)

// spool collects bytes in memory, and from a limit on in an encrypted file.
// After an error it takes no more.
type spool struct {
	*Store
	named bool // the file is to be kept, if all goes well
	salt  salt

	pending []byte
	file    *os.File
	stream  cipher.Stream
	written int64
	sums    []byte
	err     error
}

func (s *spool) size() int64 { return s.written + int64(len(s.pending)) }

// drain writes the whole blocks of what is pending, if that is enough.
func (s *spool) drain() {
	if s.file == nil && s.Dir != "" && len(s.pending) > s.Memory && s.err == nil {
		s.fail(s.create())
	}
	if s.err != nil {
		s.pending = s.pending[:0]
	} else if s.file != nil && len(s.pending) >= writeSize {
		s.flush(len(s.pending) / blockSize * blockSize)
	}
}

func (s *spool) fail(err error) {
	if err != nil && s.err == nil {
		s.err = fmt.Errorf("%w: %w", ErrStorage, err)
	}
}

func (s *spool) create() (err error) {
	if s.Keep {
		if err := os.MkdirAll(s.Dir, 0o700); err != nil {
			return err
		}
	}
	if s.file, err = os.CreateTemp(s.Dir, partialPrefix); err != nil {
		return err
	}
	if !s.named {
		s.named = os.Remove(s.file.Name()) != nil // Windows keeps the name of an open file.
	}
	_, _ = rand.Read(s.salt[:]) // It never fails.
	s.stream = cipher.NewCTR(s.salt.bodyCipher(s.Secret), make([]byte, aes.BlockSize))
	return nil
}

func (s *spool) flush(n int) {
	out := s.pending[:n]
	s.stream.XORKeyStream(out, out)
	for at := 0; at < n; at += blockSize {
		s.sums = le.AppendUint32(s.sums, crc32.Checksum(out[at:min(at+blockSize, n)], castagnoli))
	}
	_, err := s.file.Write(out)
	s.fail(err)
	s.written += int64(n)
	s.pending = s.pending[:copy(s.pending, s.pending[n:])]
}

// readAt reads back what was added, from a multiple of the cipher's block size.
func (s *spool) readAt(buf []byte, at int64) {
	stored := buf[:min(max(s.written-at, 0), int64(len(buf)))]
	if len(stored) > 0 {
		_, err := s.file.ReadAt(stored, at)
		s.fail(err)
		cipher.NewCTR(s.salt.bodyCipher(s.Secret), counterAt(make([]byte, aes.BlockSize), at)).XORKeyStream(stored, stored)
	}
	if rest := buf[len(stored):]; len(rest) > 0 && s.err == nil {
		copy(rest, s.pending[at+int64(len(stored))-s.written:])
	}
}

func (s *spool) discard() {
	if s.file != nil {
		closeFile(s.file, s.named)
	}
	s.file, s.pending = nil, nil
}

func closeFile(f *os.File, remove bool) {
	_ = f.Close()
	if remove {
		_ = os.Remove(f.Name())
	}
}
