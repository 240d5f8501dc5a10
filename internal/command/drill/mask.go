//go:build unix

package drill

import (
	"bytes"
	"io"
	"os"
	"slices"

	"github.com/restic-rush/restic-rush/internal/source/location"
)

// shortestSecret keeps ordinary words readable.
const shortestSecret = 4

// masker hides the secrets that a command inherits, and may print with `env` or `set -x`. Reports are read by many.
type masker struct {
	to      io.Writer
	secrets [][]byte // longest first
	held    []byte   // what may be the start of one
}

func newMasker(to io.Writer) *masker {
	m := &masker{to: to}
	for _, secret := range slices.Concat(location.Secrets(os.Getenv("RESTIC_REPOSITORY")), location.Secrets(os.Getenv("RESTIC_RUSH_MIRROR")),
		[]string{os.Getenv("RESTIC_PASSWORD"), os.Getenv("RESTIC_FROM_PASSWORD")}) {
		if len(secret) >= shortestSecret {
			m.secrets = append(m.secrets, []byte(secret))
		}
	}
	slices.SortFunc(m.secrets, func(a, b []byte) int { return len(b) - len(a) })
	return m
}

func (m *masker) Write(data []byte) (int, error) {
	text := append(m.held, data...)
	for _, secret := range m.secrets {
		text = bytes.ReplaceAll(text, secret, []byte("***"))
	}
	end := len(text)
	for _, secret := range m.secrets {
		for at := max(len(text)-len(secret)+1, 0); at < end; at++ {
			if bytes.HasPrefix(secret, text[at:]) {
				end = at
			}
		}
	}
	m.held = bytes.Clone(text[end:])
	_, err := m.to.Write(text[:end])
	return len(data), err
}

// flush follows the last Write.
func (m *masker) flush() {
	_, _ = m.to.Write(m.held)
	m.held = nil
}
