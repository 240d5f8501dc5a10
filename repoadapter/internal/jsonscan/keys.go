package jsonscan

import (
	"bytes"
	"slices"
	"unicode"
	"unicode/utf8"
)

// Keys makes the keys of one object mean what they do to encoding/json, which reads them in any
// case. What a repeated key means there depends on its type, so that fails the scan. The zero value is ready.
type Keys struct {
	sketch uint64 // has a bit for each key, which spares nearly all comparisons
	seen   [][]byte
}

// Reset prepares for the next object.
func (k *Keys) Reset() { k.sketch, k.seen = 0, k.seen[:0] }

// Next returns a key in lower case.
func (k *Keys) Next(s *Scanner, key []byte) []byte {
	var sum, odd byte
	for _, c := range key {
		sum, odd = sum*5+c, odd|upperOrWide[c]
	}
	if odd != 0 {
		if lower := bytes.Map(foldToASCII, key); !bytes.Equal(lower, key) {
			return k.Next(s, lower)
		}
	}
	if bit := uint64(1) << (sum % 64); k.sketch&bit == 0 {
		k.sketch |= bit
	} else if slices.ContainsFunc(k.seen, func(earlier []byte) bool { return bytes.Equal(earlier, key) }) {
		s.Fail("each key once")
	}
	if k.seen = append(k.seen, key); len(k.seen) > mostKeys {
		s.Fail("fewer keys")
	}
	return key
}

// mostKeys keeps the comparisons of a forged object few.
const mostKeys = 256

var upperOrWide = func() (table [256]byte) {
	for c := range table {
		if c >= utf8.RuneSelf || 'A' <= c && c <= 'Z' {
			table[c] = 1
		}
	}
	return table
}()

// foldToASCII also knows that the Kelvin sign is a k, and the long s an s.
func foldToASCII(r rune) rune {
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		if 'a' <= other && other <= 'z' {
			return other
		}
	}
	return r
}

// ValidText is Text, with each byte that is not UTF-8 replaced as encoding/json replaces it.
func (s *Scanner) ValidText() []byte {
	text := s.Text()
	if utf8.Valid(text) {
		return text
	}
	return []byte(string([]rune(string(text))))
}
