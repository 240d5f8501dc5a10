// Package drill tests a restore: whether it works, whether it is right, and how
// long it takes. It goes on after damage, so as to name all that is affected.
package drill

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/timespan"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// The variables that the command of --run is given.
const (
	dirEnv      = "RESTIC_RUSH_DRILL_DIR"
	snapshotEnv = "RESTIC_RUSH_DRILL_SNAPSHOT"
)

// Variables are those that a drill sets.
var Variables = []string{dirEnv, snapshotEnv}

// Options say what to drill, and how.
type Options struct {
	Snapshot     string // "latest" or an ID, with an optional ":subfolder"
	Snapshots    repoadapter.SnapshotFilter
	GroupBy      Grouping
	ExcludeHosts []string
	Filter       *filter.Filter

	Sample     Share // 0 for everything
	SampleFile func(*session.Session) string
	draw       func() float64 // stands in for chance in tests
	// DamageFiles tell later sampled drills what this one finds, and this one what others have found.
	DamageFiles func(*session.Session) []string

	Scratch        string
	Restore        restore.Options // how to write to Scratch; the target, the filter and the reuse are the drill's
	Command        string
	CommandTimeout time.Duration // 0 for no limit
	CommandOutput  func() (to io.Writer, done func())

	MaxAge, MaxTime time.Duration // 0 for no limit
	MinFiles        int
	MinSize         int64
	MaxShrink       *Share // nil for no limit

	// Join is nil unless the drill is one shard of a job. It is given the IDs of the snapshots that this shard would choose.
	Join func(ctx context.Context, snapshots string) (*job.Member, error)
}

// Validate refuses options that contradict each other.
func (o *Options) Validate() error {
	name, _ := splitSpec(o.Snapshot)
	switch {
	case o.GroupBy != 0 && name != "latest":
		return errors.New("--group-by takes the latest snapshot of each group; leave out the snapshot ID")
	case len(o.ExcludeHosts) > 0 && name != "latest":
		return errors.New("--exclude-host chooses among the latest snapshots; leave out the snapshot ID")
	case o.Scratch == "" && (o.Restore.Sparse || o.Restore.OwnershipByName || o.Restore.Xattrs != nil):
		return errors.New("--sparse, --ownership-by-name, --include-xattr and --exclude-xattr need --scratch")
	case o.Command != "" && o.Scratch == "":
		return errors.New("--run needs --scratch")
	case o.Sample != 0 && o.Scratch != "":
		return errors.New("--sample checks parts of files, which --scratch cannot restore; use one of them")
	case o.MaxAge < 0 || o.MaxTime < 0 || o.CommandTimeout < 0:
		return errors.New("--max-age, --max-time and --run-timeout cannot be negative")
	}
	return nil
}

// subject is one snapshot of the drill.
type subject struct {
	session.Selection
	subfolder string
	selected  *catalog.Selection    // nil where it was too much to keep
	previous  *repoadapter.Snapshot // of its group, if there is one and it is needed
}

type drill struct {
	Options
	session   *session.Session
	index     *repoadapter.Index
	report    *report.Report
	findings  *findings
	chosen    []*repoadapter.Snapshot
	subjects  []*subject // those of them that can be entered
	accounted session.Stats
	member    *job.Member // nil unless it is a shard
}

// Run fills in the report, short of concluding it. An error is what stopped the
// drill, and is for Record. The session must have no cache, and a stage only if
// that is to be trusted.
func Run(ctx context.Context, s *session.Session, o Options, r *report.Report) error {
	r.Repository = s.Repo.ID().String()
	d := &drill{Options: o, session: s.Unaided(), report: r, findings: newFindings(r)}
	err := s.WhileLocked(ctx, d.run)
	d.account()
	d.passOnDamage()
	if err == nil {
		err = d.tryMirrors(ctx, s)
	}
	if err == nil {
		r.Checked = append(r.Checked, report.Unreachable, report.Error)
	}
	return err
}

func (d *drill) run(ctx context.Context) (err error) {
	if d.index, err = d.session.Index(); err != nil {
		return err
	}
	for _, damage := range d.index.Damaged {
		d.report.Add(report.Damage, damage.Error()).Repair = []string{repairIndex}
	}
	if err := d.choose(ctx); err != nil {
		return err
	}
	if d.member != nil {
		return d.runShard(ctx)
	}
	d.checkAges()
	if d.Scratch != "" {
		err = d.restoreAll(ctx)
	} else {
		err = d.fetchAll(ctx)
	}
	if err != nil {
		return err
	}
	return d.checkSizes(ctx)
}

// account adds what the session has seen since the last call, however the drill ended.
func (d *drill) account() {
	for _, damage := range d.session.Damage() {
		d.findings.about(damage)
	}
	stats := d.session.Stats()
	d.report.DownloadBytes += stats.BytesFetched - d.accounted.BytesFetched
	d.report.StageBytes += stats.StageBytes - d.accounted.StageBytes
	d.report.RepositoryBytes += stats.BytesNeeded - stats.StageBytes - (d.accounted.BytesNeeded - d.accounted.StageBytes)
	d.accounted = stats
}

func (d *drill) checkAges() {
	for _, s := range d.report.Snapshots {
		age := d.report.Started.Sub(s.Time).Round(time.Second)
		switch {
		case d.MaxAge == 0:
		case age > d.MaxAge:
			d.report.Add(report.Stale, fmt.Sprintf("snapshot %.8s of %s is %s old, and --max-age is %s; see whether its backup still runs", s.ID, s.Host, timespan.Format(age), timespan.Format(d.MaxAge)))
		case -age > d.MaxAge: // It would stay the latest, and hide a backup that has stopped.
			d.report.Add(report.Stale, fmt.Sprintf("snapshot %.8s of %s is dated %s ahead; check the clocks", s.ID, s.Host, timespan.Format(-age)))
		}
	}
	d.report.Checked = append(d.report.Checked, report.Stale)
}

// recovered notes that all data is there, or would be after the time still to come.
func (d *drill) recovered(toCome time.Duration) {
	took := time.Since(d.report.Started) + toCome
	if d.report.RecoverySeconds = took.Seconds(); d.member == nil {
		d.checkTime(took)
	}
}

func (d *drill) checkTime(took time.Duration) {
	if d.MaxTime == 0 {
		return
	}
	d.report.Checked = append(d.report.Checked, report.Slow)
	if took > d.MaxTime {
		d.report.Add(report.Slow, fmt.Sprintf("recovery takes %s, and --max-time is %s; `restic-rush bench` tells what limits it", timespan.Format(took.Round(time.Millisecond)), timespan.Format(d.MaxTime)))
	}
}
