//go:build unix

package drill

import (
	"slices"
	"strings"
	"testing"
)

func TestSecretsAreMaskedHoweverTheyAreWritten(t *testing.T) {
	t.Setenv("RESTIC_PASSWORD", "open sesame")
	t.Setenv("RESTIC_REPOSITORY", "rest:http://me:hunter2@host/")
	text := []byte("open open sesame, me:hunter2@host; open ses")
	for size := 1; size <= len(text); size++ {
		var got strings.Builder
		m := newMasker(&got)
		for piece := range slices.Chunk(text, size) {
			_, _ = m.Write(piece)
		}
		if m.flush(); got.String() != "open ***, me:***@host; open ses" {
			t.Errorf("in pieces of %d it is %q", size, &got)
		}
	}
}
