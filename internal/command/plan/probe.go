package plan

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// probing is shown by its name.
const probing progress.Phase = "probing"

// estimateTime leaves the time out, and says why, if the data cannot be read.
func (j *job) estimateTime(ctx context.Context) error {
	j.session.Reporter.Phase(probing, 0)
	costs := Costs{Cores: machine.Cores()}
	before := j.session.Link.Profile()
	source, err := j.probeData(ctx, &costs)
	switch {
	case errors.Is(err, backend.ErrArchived):
		j.plan.assume("there is no time estimate, because the data is in cold storage; --list-packs tells what to thaw")
		return nil
	case errors.Is(err, errNoAnswer):
		j.plan.assume("there is no time estimate: %v", err)
		return nil
	case errors.Is(err, errMadeUpFor):
		j.plan.assume("there is no time estimate, because %v; a restore reads more from those than is counted here", err)
		return nil
	case repoadapter.IsDamage(err):
		j.plan.Errors++
		j.plan.assume("there is no time estimate, because the probe met damage (%v); `restic-rush drill` names the files", err)
		return nil
	case err != nil:
		return err
	}
	// The restore would meet the limit as the probe has, and plan again.
	link := j.session.Link.Profile()
	if link.Limited && link.MaxGap/2 >= before.MaxGap {
		if err := j.count(ctx); err != nil {
			return err
		}
	}
	source.RequestRate = link.RequestRate
	switch {
	case link.RequestRate > 0:
		j.plan.assume("the server takes about %.3g requests a second, so reads are joined across gaps of up to %s", link.RequestRate, bytesize.Format(int64(link.MaxGap)))
	case link.Limited:
		source.InFlight = link.Width
		j.plan.assume("the server refused requests, and is taken to serve %d at once", link.Width)
	case link.Remote && source.TotalRate == 0 && source.ProbeBytes < j.work.fetched:
		j.plan.assume("the probe of %s did not fill the link, which is taken to carry %s at once", bytesize.Format(source.ProbeBytes), plural.Of(source.InFlight, "stream"))
	}
	j.probeTarget(&costs)
	j.plan.Seconds, j.plan.Time = model(j.work, source, costs)
	j.plan.timeShards()
	return ctx.Err()
}

func (j *job) probeData(ctx context.Context, costs *Costs) (source Source, err error) {
	schedule := j.schedule
	if j.plan.StageBytes > 0 { // Staged chunks are decoded too.
		if schedule, err = j.scheduleWith(j.recipe, nil); err != nil {
			return source, err
		}
	}
	pieces := j.samplePieces(schedule)
	if len(pieces) == 0 {
		return source, nil
	}
	defer func() {
		for _, p := range pieces {
			j.session.Arena.Put(p.buffer)
		}
	}()
	if source, costs.Receive, err = j.probeSource(ctx, pieces); repoadapter.IsDamage(err) && !errors.Is(err, backend.ErrArchived) {
		return source, cmp.Or(j.tryOtherCopies(ctx, pieces), errMadeUpFor)
	} else if err != nil {
		return source, err
	}
	costs.Decode, err = j.probeDecoding(ctx, pieces)
	return source, err
}

var errMadeUpFor = errors.New("the probe met damage, which other copies make up for")

// tryOtherCopies reads the sample as a restore would, and fails if a chunk has no good copy anywhere.
func (j *job) tryOtherCopies(ctx context.Context, pieces []*piece) error {
	var chunks []repoadapter.Blob
	for _, p := range pieces {
		for _, number := range p.chunks {
			chunks = append(chunks, j.recipe.Blobs[number])
		}
	}
	return j.session.Transfer(ctx, chunks, session.PlanOptions{Order: planner.AnyOrder}, replay{})
}

// medianTime times work a few times. The first round is often slow, and a single one can be lucky.
func medianTime(work func() error) (seconds float64, err error) {
	var times [3]float64
	for i := range times {
		start := time.Now()
		if err := work(); err != nil {
			return 0, err
		}
		times[i] = time.Since(start).Seconds()
	}
	slices.Sort(times[:])
	return times[1], nil
}
