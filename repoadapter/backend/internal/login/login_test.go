package login

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestFailedLoginsGrowRare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refused, tries := errors.New("refused"), 0
		p := NewPacer()
		for range 6000 {
			if err := p.Do(t.Context(), func() error { tries++; return refused }); !errors.Is(err, refused) {
				t.Fatalf("got %v", err)
			}
			time.Sleep(100 * time.Millisecond)
		}
		if tries != 15 {
			t.Errorf("%d logins in ten minutes", tries)
		}
		time.Sleep(longestPause)
		if err := p.Do(t.Context(), func() error { return nil }); err != nil {
			t.Errorf("after the pause: %v", err)
		}
	})
}
