package main

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

type config struct {
	repo, password string
	first, nights  int
	share          float64
	link           slownet.Model
}

// cost counts reads of packs, for trees too, and the time of whole restores.
type cost struct {
	requests, bytes int64
	time            time.Duration
}

type way struct {
	name   string
	tuning session.Tuning
	nights []cost
}

func (w *way) total() (sum cost) {
	for _, c := range w.nights {
		sum = cost{sum.requests + c.requests, sum.bytes + c.bytes, sum.time + c.time}
	}
	return sum
}

type report struct {
	first             int
	stored, stageSize int64
	ways              []*way
}

type bench struct {
	config
	server       *slownet.Server
	url, scratch string
}

func compare(ctx context.Context, c config) (r report, err error) {
	b := &bench{config: c, server: slownet.New(c.repo, c.link)}
	web := httptest.NewServer(b.server)
	defer web.Close()
	b.url = "rest:" + web.URL + "/"
	if b.scratch, err = os.MkdirTemp("", "nights"); err != nil {
		return r, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(b.scratch)) }()
	if r.stored, err = b.storedSize(ctx, c.first+c.nights-1); err != nil {
		return r, err
	}
	r.first, r.stageSize = c.first, int64(c.share*float64(r.stored))
	staged := func(name string, rule ssd.Rule) *way {
		dir := filepath.Join(b.scratch, "stage", name)
		return &way{name: name, tuning: session.Tuning{StageDir: dir, StageSize: r.stageSize, StageRule: rule}}
	}
	r.ways = []*way{staged("SAR", ssd.SAR), staged("LRU", ssd.LRU), {name: "no stage"}}
	// Otherwise the first way would pay for a cold page cache.
	if err := b.restore(ctx, &way{name: "warming"}, c.first); err != nil {
		return r, err
	}
	for night := range c.nights {
		// The ways take turns to go first, so that none gains from the state of the machine.
		for turn := range r.ways {
			w := r.ways[(night+turn)%len(r.ways)]
			if err := b.restore(ctx, w, c.first+night); err != nil {
				return r, fmt.Errorf("%s, night %d: %w", w.name, c.first+night, err)
			}
		}
	}
	return r, nil
}

// onNight opens the repository and calls work with that night's snapshot.
func (b *bench) onNight(ctx context.Context, w *way, night int, work func(*session.Session, session.Selection) error) error {
	s, err := session.Open(ctx, session.Options{
		Repository: b.url, NoLock: true, CacheDir: filepath.Join(b.scratch, "cache", w.name), Tuning: w.tuning, Reporter: &progress.Silent{},
		Password: func(attempt int) (string, error) {
			if attempt > 0 {
				return "", session.ErrNoMorePasswords
			}
			return b.password, nil
		},
	})
	if err != nil {
		return err
	}
	selection, err := s.Find(ctx, "latest", repoadapter.SnapshotFilter{Tags: [][]string{{fmt.Sprint("n", night)}}})
	if err == nil {
		err = work(s, selection)
	}
	return errors.Join(err, s.Close())
}

func (b *bench) storedSize(ctx context.Context, night int) (size int64, err error) {
	err = b.onNight(ctx, &way{name: "sizing"}, night, func(s *session.Session, selection session.Selection) error {
		c, err := s.Walk(ctx, selection, session.WalkOptions{})
		if err != nil {
			return err
		}
		plan, err := s.Plan(c.Content(), session.PlanOptions{})
		if err == nil {
			size = plan.Schedule.Totals().NeededBytes
		}
		return err
	})
	return size, err
}

func (b *bench) restore(ctx context.Context, w *way, night int) error {
	target := filepath.Join(b.scratch, "target")
	runtime.GC()
	b.server.Reset()
	start := time.Now()
	err := b.onNight(ctx, w, night, func(s *session.Session, selection session.Selection) error {
		result, err := restore.Run(ctx, s, selection, restore.Options{Target: target, NoOwnership: true})
		if err == nil && result.Errors > 0 {
			err = fmt.Errorf("%s in the restore", plural.Of(result.Errors, "error"))
		}
		return err
	})
	counts := b.server.Counts()
	w.nights = append(w.nights, cost{requests: counts.PackReads, bytes: counts.PackBytes, time: time.Since(start)})
	return errors.Join(err, os.RemoveAll(target))
}

func (r report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "stage of %s for a snapshot of %s stored\n\n%-6s", bytesize.Format(r.stageSize), bytesize.Format(r.stored), "")
	for _, w := range r.ways {
		fmt.Fprintf(&text, " | %-24s", w.name)
	}
	text.WriteString("\nnight " + strings.Repeat(" | requests      MB seconds", len(r.ways)) + "\n")
	row := func(label string, of func(*way) cost) {
		fmt.Fprintf(&text, "%-6s", label)
		for _, w := range r.ways {
			c := of(w)
			fmt.Fprintf(&text, " | %8d %7.1f %7.2f", c.requests, float64(c.bytes)/1e6, c.time.Seconds())
		}
		text.WriteString("\n")
	}
	for night := range r.ways[0].nights {
		row(fmt.Sprint("n", r.first+night), func(w *way) cost { return w.nights[night] })
	}
	row("total", (*way).total)
	return text.String()
}
