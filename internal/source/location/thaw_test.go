//go:build unix

package location_test

import (
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// glacier keeps some packs archived until they are asked for.
type glacier struct {
	mu    sync.Mutex
	asked map[string]int // has a key for each of them
	read  bool
	late  int // requests to thaw that came after the first read
}

func (g *glacier) intercept(w http.ResponseWriter, r *http.Request) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	pack := path.Base(r.URL.Path)
	switch asked, archived := g.asked[pack]; {
	case !archived:
	case r.Method == http.MethodHead:
		if w.Header().Set("X-Amz-Storage-Class", "GLACIER"); asked > 0 {
			w.Header().Set("X-Amz-Restore", `ongoing-request="false", expiry-date="`+time.Now().UTC().AddDate(0, 1, 0).Format(http.TimeFormat)+`"`)
		}
	case r.Method == http.MethodPost:
		if g.asked[pack]++; g.read {
			g.late++
		}
		w.WriteHeader(http.StatusAccepted)
		return true
	case asked == 0:
		http.Error(w, "<Error><Code>InvalidObjectState</Code></Error>", http.StatusForbidden)
		return true
	default:
		g.read = true
	}
	return false
}

func TestArchivedPacksAreThawedAcrossWindows(t *testing.T) {
	s, repo := s3Site(t), testrepo.New(t)
	s.options.Extended = map[string]string{"s3.enable-restore": "true"}
	var nodes []testrepo.Node
	var packs []string
	for i := range 4 {
		f := repo.Forge(t)
		nodes = append(nodes, f.File(fmt.Sprint(i), fmt.Sprint("content ", i)))
		packs = append(packs, f.Commit())
	}
	nodes = nodes[:3] // The last pack is not the snapshot's.
	repo.Forge(t).Commit(nodes...)
	s.copyRepo(t, repo)

	for _, present := range []testrepo.Files{{}, {"1": "content 1"}} {
		cold := &glacier{asked: map[string]int{}}
		for _, pack := range packs {
			cold.asked[pack] = 0
		}
		s.gate.during(t, cold.intercept)
		target, opened := present.Write(t, t.TempDir()), s.session(t)
		opened.Tuning.Window = 1
		selection, err := opened.Find(t.Context(), "latest", repoadapter.SnapshotFilter{})
		must(t, err)
		outcome, err := restore.Run(t.Context(), opened, selection, restore.Options{Target: target})
		if err != nil || outcome.Errors > 0 || !outcome.Selection.Windowed() {
			t.Fatalf("%v, %+v", err, outcome)
		}
		for i, pack := range packs {
			name, want := fmt.Sprint(i), 0
			if i < len(nodes) {
				if got, err := os.ReadFile(filepath.Join(target, name)); string(got) != "content "+name {
					t.Errorf("%s holds %q (%v)", name, got, err)
				}
				if present[name] == "" {
					want = 1
				}
			}
			if cold.asked[pack] != want {
				t.Errorf("beside %v, pack %d was asked for %d times, want %d", present, i, cold.asked[pack], want)
			}
		}
		// Thawing takes hours. Only where the target may have some of the data does each window wait for its own.
		if len(present) == 0 && cold.late > 0 {
			t.Errorf("%d packs were only asked for after the first had been read", cold.late)
		}
	}
}
