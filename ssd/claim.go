package ssd

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
)

// A claim is an empty file, locked by a live batch. Its name tells other
// processes how much that batch's segments may come to take, and its presence
// keeps them from removing anything of that repository.
type claim struct {
	file *os.File
}

var claimName = regexp.MustCompile(`^([0-9a-f]{16})-([0-9]{1,18})\.claim$`)

// newAuthor returns the prefix for the files of one writer.
func newAuthor() string {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return hex.EncodeToString(b[:])
}

// set replaces the claim. The directory's lock must be held.
func (c *claim) set(dir, author string, bytes int64) error {
	path := filepath.Join(dir, fmt.Sprintf("%s-%d.claim", author, bytes))
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err := tryLock(f); err != nil {
		(&claim{f}).release()
		return err
	}
	c.release()
	c.file = f
	return nil
}

// release ignores errors because the next run removes a claim that is not locked.
func (c *claim) release() {
	if c.file != nil {
		_ = c.file.Close()
		_ = os.Remove(c.file.Name())
		c.file = nil
	}
}

// readClaims returns the bytes that each live author has claimed in dir, and
// the paths of the claims that dead processes left.
func readClaims(dir string) (live map[string]int64, stale []string, err error) {
	names, err := os.ReadDir(dir)
	live = map[string]int64{}
	for _, e := range names {
		m := claimName.FindStringSubmatch(e.Name())
		if m == nil || !e.Type().IsRegular() {
			continue
		}
		if path := filepath.Join(dir, e.Name()); abandoned(path) {
			stale = append(stale, path)
		} else {
			bytes, _ := strconv.ParseInt(m[2], 10, 64) // the pattern admits only numbers that fit
			live[m[1]] = max(live[m[1]], bytes)
		}
	}
	return live, stale, err
}

func abandoned(path string) bool {
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer func() { _ = f.Close() }()
	return tryLock(f) == nil
}
