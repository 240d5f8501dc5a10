// Package scrypt derives keys as RFC 7914 describes, with the least wait.
//
// scrypt's p lanes are independent, and each is one long chain of dependent steps. They run here
// side by side, across cores and vector lanes. If the lanes' tables do not all fit in the memory
// allowed, keeping only some entries and computing the others again is often faster than taking turns.
package scrypt

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"fmt"
	"math"
	"runtime"

	"golang.org/x/sync/errgroup"
)

// Key derives a key of keyLen bytes. Its tables take at most maxMemory bytes, except that one lane
// always runs, which needs 32*n*r. They are wiped or unmapped before Key returns.
func Key(password, salt []byte, n, r, p, keyLen int, maxMemory int64) ([]byte, error) {
	c := cost{n: n, r: r, p: p}
	if err := c.validate(); err != nil {
		return nil, err
	}
	return derive(password, salt, keyLen, quickestPlan(c, runtime.GOMAXPROCS(0), maxMemory))
}

// cost holds scrypt's parameters: p lanes, each with a table of n entries of 128*r bytes.
type cost struct{ n, r, p int }

func (c cost) entrySize() int { return 128 * c.r }

func (c cost) validate() error {
	const maxSize = min(math.MaxInt/8, 1<<48)
	switch {
	case c.n < 2 || c.n&(c.n-1) != 0:
		return fmt.Errorf("scrypt: N is %d, but must be a power of two above 1", c.n)
	case c.r < 1 || c.p < 1:
		return fmt.Errorf("scrypt: r is %d and p is %d, but both must be positive", c.r, c.p)
	case c.r > (1<<30-1)/c.p || int64(c.n) > 1<<32 || max(c.n, c.p) > maxSize/128/c.r:
		return fmt.Errorf("scrypt: N=%d, r=%d, p=%d is too large", c.n, c.r, c.p)
	}
	return nil
}

func derive(password, salt []byte, keyLen int, pl plan) ([]byte, error) {
	size := pl.entrySize()
	lanes, err := pbkdf2.Key(sha256.New, string(password), salt, 1, pl.p*size)
	if err != nil {
		return nil, fmt.Errorf("scrypt: %w", err)
	}
	defer clear(lanes)
	var workers errgroup.Group
	for w := range pl.workers {
		first, end, together := pl.share(w)
		workers.Go(func() error { return pl.mixLanes(lanes[first*size:end*size], together) })
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	key, err := pbkdf2.Key(sha256.New, string(password), lanes, 1, keyLen)
	if err != nil {
		return nil, fmt.Errorf("scrypt: %w", err)
	}
	return key, nil
}
