package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/timespan"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
)

const filesInText = 20

// lines is text in which no name can start a line of its own.
type lines struct{ strings.Builder }

func (l *lines) addf(format string, args ...any) {
	l.WriteString(ui.Escape(fmt.Sprintf(format, args...)) + "\n")
}

// Text is for people, and leaves out what they have been told: the error that stopped
// the drill, which the program ends with, and the output of --run if that was shown.
func (r *Report) Text(outputWasShown bool) []byte {
	var l lines
	r.describe(&l)
	for _, p := range r.Problems {
		if p.Stopped {
			p.advise(&l)
			continue
		}
		if p.describe(&l, filesInText); !outputWasShown {
			p.quoteOutput(&l)
		}
	}
	r.describeMirrors(&l)
	verdict := "FAILED"
	if r.Passed {
		verdict = "passed"
	}
	switch {
	case r.Shard != "":
		l.addf("shard %s %s; the shard that ends last reports on the whole drill", r.Shard, verdict)
	case r.Shards > 0:
		l.addf("drill %s, in %s", verdict, plural.Of(r.Shards, "shard"))
	default:
		l.addf("drill %s", verdict)
	}
	return []byte(l.String())
}

func describeAge(age time.Duration) string {
	if age < 0 {
		return "dated " + timespan.Format(-age) + " ahead"
	}
	return timespan.Format(age) + " old"
}

func (r *Report) describe(l *lines) {
	for _, s := range r.Snapshots {
		l.addf("snapshot %.8s of %v by %s, %s: %s, %s",
			s.ID, s.Paths, s.Host, describeAge(r.Started.Sub(s.Time).Round(time.Second)), plural.Of(s.Files, "file"), bytesize.Format(s.Bytes))
	}
	if r.RecoverySeconds == 0 {
		return
	}
	if r.Shard != "" {
		l.addf("read %s from the repository", bytesize.Format(r.RepositoryBytes))
	} else {
		l.addf("read %s from the repository, and checked the size of %s", bytesize.Format(r.RepositoryBytes), plural.Of(r.Packs, "pack"))
	}
	if r.StageBytes > 0 {
		l.addf("read %s from the stage, whose copies in the repository were not read", bytesize.Format(r.StageBytes))
	}
	how := ""
	if r.Sample != nil {
		// Rounded down, so that 100% means all.
		l.addf("sampled %.1f%% of the data; this rotation has covered %.1f%%", 100*r.Sample.Checked, math.Floor(1000*r.Sample.Covered)/10)
		if r.Sample.NoState {
			l.addf("no earlier drill had left a state; if it is not kept, each sample is drawn at random")
		}
		how = ", projected from the sample"
	}
	l.addf("recovery time: %s%s", timespan.Format(time.Duration(r.RecoverySeconds*float64(time.Second)).Round(10*time.Millisecond)), how)
}

func (r *Report) describeMirrors(l *lines) {
	affected, covered := map[File]bool{}, 0
	for _, p := range r.Problems {
		for _, f := range p.Files {
			if f.Mirrored && !affected[f] {
				covered++
			}
			affected[f] = true
		}
	}
	if len(r.Mirrors) > 0 && len(affected) > 0 {
		l.addf("a restore with --mirror %s gets back %d of the %s", strings.Join(r.Mirrors, " --mirror "), covered, plural.Of(len(affected), "affected path"))
	}
}

func (p *Problem) describe(l *lines, maxFiles int) {
	l.addf("%s: %s", p.Kind, p.Message)
	for _, f := range p.Files[:min(len(p.Files), maxFiles)] {
		if f.Mirrored {
			l.addf("  affects %.8s:%s, which a mirror covers", f.Snapshot, f.Path)
		} else {
			l.addf("  affects %.8s:%s", f.Snapshot, f.Path)
		}
	}
	if more := len(p.Files) - maxFiles; more > 0 {
		l.addf("  and %d more, which the JSON report lists", more)
	}
	if p.Pack != "" && len(p.Files) == 0 {
		l.addf("  no file was found lost through this pack alone")
	}
	p.advise(l)
}

func (p *Problem) advise(l *lines) {
	for _, command := range p.Repair {
		l.addf("  repair: %s", command)
	}
	if p.LastResort != "" {
		l.addf("  then back up again, which puts back the data of files that still exist, and drill again")
		l.addf("  last resort, since it drops the lost data from every snapshot for good: %s", p.LastResort)
	}
}

func (p *Problem) quoteOutput(l *lines) {
	for line := range strings.Lines(p.Output) {
		l.addf("  | %s", strings.TrimRight(line, "\r\n"))
	}
}
