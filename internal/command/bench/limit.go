package bench

import (
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/progress"
)

// Resource is something that a restore can wait for.
type Resource string

// StartUp is the key, the lock, the index and the trees, which only a small job notices.
const (
	Link    Resource = "link"
	CPU     Resource = "CPU"
	Target  Resource = "target"
	StartUp Resource = "start-up"
)

const (
	// saturated is the share of the cores past which more of them would help.
	saturated = 0.7
	// disturbed is the share of the machine that other work may take unremarked.
	disturbed = 0.15
)

var advice = map[Resource]string{
	Link: "Restore closer to the repository, or keep a stage (--stage-dir) so that only new data is fetched. " +
		"On a fast link with a long delay, a larger --memory allows more requests at once.",
	CPU: "More cores would help, as would a processor with SHA or AVX-512 instructions.",
	Target: "A faster disk or file system would help. Restoring over an earlier copy writes only what changed, " +
		"and --sparse leaves out zeros.",
	StartUp: "A warm cache shortens that. To see what limits a long restore, choose more data.",
}

// Limit is what held restic-rush back.
type Limit struct {
	Resource Resource `json:"resource"`
	Evidence string   `json:"evidence"`
	Advice   string   `json:"advice"`
}

// Headline is the finding as a sentence.
func (l Limit) Headline() string {
	return fmt.Sprintf("restic-rush was limited by the %s.", l.Resource)
}

// findLimit compares a restore with a fetch that wrote nothing.
func findLimit(run Run, fetchOnly float64, subject Subject) Limit {
	phases := run.Stats.PhaseSeconds
	starting := phases[progress.Open] + phases[progress.Index] + phases[progress.Walk]
	writing := max(run.Stats.Seconds-starting, 0)
	l := Limit{Resource: Link}
	switch {
	case starting > writing:
		l.Resource = StartUp
	case fetchOnly < writing/2:
		l.Resource = Target
	case run.Busy()+run.Disturbance() >= saturated:
		l.Resource = CPU
	}
	l.Evidence = fmt.Sprintf("It took %.2f s for the key, index and trees, then %.2f s to fetch and write, and used %.0f%% of the cores.",
		starting, writing, 100*run.Busy())
	if fetchOnly > 0 {
		l.Evidence += fmt.Sprintf(" Fetching without writing took %.2f s (%s/s).", fetchOnly, bytesize.Format(int64(float64(subject.Download)/fetchOnly)))
	}
	l.Advice = advice[l.Resource]
	if share := run.Disturbance(); share > disturbed {
		l.Advice += fmt.Sprintf(" Other work used %.0f%% of the machine meanwhile, so repeat this when it is idle.", 100*share)
	}
	return l
}
