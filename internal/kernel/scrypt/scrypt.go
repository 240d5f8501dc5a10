// Package scrypt derives keys as RFC 7914 describes.
package scrypt

import library "golang.org/x/crypto/scrypt"

// Key derives a key of keyLen bytes.
func Key(password, salt []byte, n, r, p, keyLen int, _ int64) ([]byte, error) {
	return library.Key(password, salt, n, r, p, keyLen)
}
