// Package jsonscan pulls values out of JSON without reflection or allocation.
//
// It is meant for authenticated input: it stops safely on anything, but does
// not reject every malformed document. A null reads as the zero value. After
// the first error every read yields zero values, and End reports it.
package jsonscan

import (
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"math"
)

// Scanner reads one document from front to back.
type Scanner struct {
	data []byte
	pos  int
	err  error
}

// New returns a Scanner at the start of data.
func New(data []byte) *Scanner { return &Scanner{data: data} }

// Fail stops the scan because something else than want was found.
func (s *Scanner) Fail(want string) {
	if s.err == nil {
		s.err = fmt.Errorf("invalid JSON near byte %d: expected %s", s.pos, want)
	}
	s.pos = len(s.data)
}

// Peek returns the first byte of the next token, or 0 at the end.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; c > ' ' {
			return c
		}
	}
	return 0
}

func (s *Scanner) null() bool {
	if s.Peek() == 'n' && bytes.HasPrefix(s.data[s.pos:], []byte("null")) {
		s.pos += len("null")
		return true
	}
	return false
}

// open consumes the token's first byte, and is false for a null or an error.
func (s *Scanner) open(c byte, want string) bool {
	if s.Peek() == c {
		s.pos++
		return true
	}
	if !s.null() {
		s.Fail(want)
	}
	return false
}

func (s *Scanner) more(end byte) bool {
	switch s.Peek() {
	case ',':
		s.pos++
	case end:
		s.pos++
		return false
	case 0:
		s.Fail("more input")
		return false
	}
	return true
}

// Fields yields the keys of an object. The loop's body must read or skip each value.
func (s *Scanner) Fields() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for ok := s.open('{', "an object"); ok && s.more('}'); {
			ok = yield(s.key())
		}
	}
}

func (s *Scanner) key() []byte {
	key := s.Text()
	if s.Peek() != ':' {
		s.Fail("a colon")
		return nil
	}
	s.pos++
	return key
}

// Items yields once for each element of an array. The loop's body must read or skip it.
func (s *Scanner) Items() func(yield func() bool) {
	return func(yield func() bool) {
		for ok := s.open('[', "an array"); ok && s.more(']'); {
			ok = yield()
		}
	}
}

// Text reads a string. The result may point into the document.
func (s *Scanner) Text() []byte {
	if !s.open('"', "a string") {
		return nil
	}
	if text, ok := s.plainText(); ok {
		return text
	}
	start := s.pos - 1
	s.skipEscapedText()
	var text string
	if json.Unmarshal(s.data[start:s.pos], &text) != nil {
		s.Fail("a string")
	}
	return []byte(text)
}

// plainText consumes the rest of a string, if it has no escapes.
func (s *Scanner) plainText() (text []byte, ok bool) {
	rest := s.data[s.pos:]
	n := bytes.IndexByte(rest, '"')
	if n < 0 || bytes.IndexByte(rest[:n], '\\') >= 0 {
		return nil, false
	}
	s.pos += n + 1
	return rest[:n], true
}

func (s *Scanner) skipEscapedText() {
	for ; s.pos < len(s.data); s.pos++ {
		switch s.data[s.pos] {
		case '\\':
			s.pos++
		case '"':
			s.pos++
			return
		}
	}
	s.Fail("the end of a string")
}

// Uint64 reads a whole number.
func (s *Scanner) Uint64() uint64 {
	if s.null() {
		return 0
	}
	start, n := s.pos, uint64(0)
	for ; s.pos < len(s.data) && s.data[s.pos]-'0' <= 9; s.pos++ {
		digit := uint64(s.data[s.pos] - '0')
		if n > math.MaxUint64/10 || n*10 > math.MaxUint64-digit {
			s.Fail("a number below 2^64")
			return 0
		}
		n = n*10 + digit
	}
	if s.pos == start {
		s.Fail("a whole number")
	}
	return n
}

// Uint32 reads a whole number that fits 32 bits.
func (s *Scanner) Uint32() uint32 {
	n := s.Uint64()
	if n > math.MaxUint32 {
		s.Fail("a number below 2^32")
		return 0
	}
	return uint32(n)
}

// Skip passes over one value of any type and depth.
func (s *Scanner) Skip() {
	for depth := 0; ; {
		c := s.Peek()
		if c == 0 || depth == 0 && (c == '}' || c == ']' || c == ',') {
			s.Fail("a value")
			return
		}
		s.pos++
		switch c {
		case '"':
			if _, ok := s.plainText(); !ok {
				s.skipEscapedText()
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case ',', ':':
		default:
			for s.pos < len(s.data) && inLiteral(s.data[s.pos]) {
				s.pos++
			}
		}
		if depth == 0 {
			return
		}
	}
}

func inLiteral(c byte) bool {
	return c-'0' <= 9 || (c|0x20)-'a' < 26 || c == '.' || c == '-' || c == '+'
}

// End checks that nothing follows the document, and returns the first error.
func (s *Scanner) End() error {
	if s.Peek() != 0 {
		s.Fail("the end of the document")
	}
	return s.err
}
