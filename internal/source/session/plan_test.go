package session

import (
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestAdviceStaysFrugalWhereAMirrorHasMostChunks(t *testing.T) {
	t.Parallel()
	add := func(repo *testrepo.Repo, chunk []byte) {
		forger := repo.Forge(t)
		forger.Blob("data", chunk)
		forger.Commit()
	}
	mirror := testrepo.New(t)
	add(mirror, testrepo.Noise(1, 100_000))
	repo := mirror.Clone(t)
	add(repo, testrepo.Noise(2, 1000))
	server := httptest.NewServer(slownet.New(repo.Dir, slownet.Model{}))
	t.Cleanup(server.Close)
	// A link that has measured nothing, and so would bridge long gaps.
	fresh := link.New(nil, link.Config{Medium: link.Network, Connections: 1})
	for _, mirrors := range [][]Mirror{nil, {{Location: mirror.Dir}}} {
		o := Options{Repository: "rest:" + server.URL, Mirrors: mirrors}
		o.Location.LimitDownloadKiB = 64 // The repository is the dearer, whatever was measured.
		s, ix := open(t, o)
		p, err := s.Plan(slices.Collect(ix.DataBlobs()), PlanOptions{})
		testrepo.Must(t, err)
		if gap := s.adviser(fresh, p)().Cut.MaxGap; (gap <= frugalGap) != (mirrors != nil) {
			t.Errorf("with mirrors %v, the advice bridges %d bytes", mirrors, gap)
		}
	}
}
