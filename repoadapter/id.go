package repoadapter

import "encoding/hex"

// ID is a SHA-256 hash: the name of a repository file, or of a blob's plaintext.
type ID [32]byte

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Short is the first eight hex digits, as restic prints them.
func (id ID) Short() string { return hex.EncodeToString(id[:4]) }

func parseID(text []byte) (id ID, ok bool) {
	if len(text) != hex.EncodedLen(len(id)) {
		return id, false
	}
	_, err := hex.Decode(id[:], text)
	return id, err == nil
}
