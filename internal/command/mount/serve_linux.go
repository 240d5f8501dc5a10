//go:build !386 && !arm

package mount

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"runtime/debug"
	"strings"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/ahead"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// Supported tells whether this system can mount.
const Supported = true

const windowPerCore = 16 << 20

// shares divides --memory.
type shares struct {
	chunks                                  chunks.Memory
	windows                                 int64 // a part of the chunks
	listings, treePacks, pageCache, warming int64
}

func divide(memory int64, remote, warms bool) shares {
	part := max(memory, 16<<20) / 32
	s := shares{chunks: chunks.Memory{Chunks: 19 * part, Waited: 3 * part, Ahead: 5 * part, Fetches: 4}, windows: 8 * part}
	s.listings, s.treePacks, s.pageCache = 2*part, part, 2*part
	if !remote {
		// There is no latency to cover, only cores to keep busy.
		s.windows, s.chunks.Fetches = min(s.windows, int64(machine.Cores())*windowPerCore), 1
		// The reader and its requests are one chain, which stands still whenever decoders take all cores.
		s.chunks.Cores = max(machine.Cores()-1, 1)
	}
	if warms {
		s.warming, s.chunks.Chunks = 3*part, 16*part
	}
	return s
}

// Serve mounts, and returns when ctx ends or someone else unmounts. Both are success.
func Serve(ctx context.Context, s *session.Session, o Options) error {
	o.Point = resolve(o.Point)
	if err := checkOverlap(s, o.Point); err != nil {
		return err
	}
	mounted := false
	err := s.WhileLocked(ctx, func(ctx context.Context) error {
		return serve(ctx, s, o, &mounted)
	})
	if mounted && ctx.Err() != nil && errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func serve(outer context.Context, s *session.Session, o Options, mounted *bool) (err error) {
	ctx, stop := context.WithCancel(outer)
	defer stop()
	remote := s.Link.Profile().Remote
	memory := divide(s.Tuning.Memory, remote, o.Warm != "")
	from, err := origin.New(ctx, s, memory.treePacks)
	if err != nil {
		return err
	}
	defer from.Close()
	store, err := chunks.New(ctx, from, s.Arena, memory.chunks)
	if err != nil {
		return err
	}
	defer store.Close()
	f := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), ctx: ctx, ownerRoot: o.OwnerRoot, store: store,
		listings: dirs.NewCache(ctx, from, memory.listings), pages: newPageCache(memory.pageCache), notices: &notices{to: s.Reporter},
	}
	defer f.listings.Close()
	f.ahead = ahead.New(ctx, store, f.listings, ahead.Options{Memory: memory.windows, Cheap: !remote})
	defer f.ahead.Close()
	var background sync.WaitGroup
	defer background.Wait()
	defer stop()

	if f.top, err = newTop(ctx, s.Repo.WatchSnapshots(o.Filter), from, o.Templates, f.notices); err != nil {
		return err
	}
	background.Go(f.top.keepFresh)
	var toWarm session.Selection
	if o.Warm != "" {
		if toWarm, err = s.Find(ctx, o.Warm, o.Filter); err != nil {
			return fmt.Errorf("--warm: %w", err)
		}
	}
	server, own, err := attach(f, s, o)
	if err != nil {
		return err
	}
	*mounted = true
	// Threads that wait for the kernel must not keep decoders from the cores, nor queue behind them.
	defer machine.SpareThreads()()
	unmounted := make(chan struct{})
	go func() {
		defer close(unmounted)
		server.Serve()
	}()
	background.Go(func() { f.pages.trim(ctx, server) })
	o.Serving()
	if o.Warm != "" {
		background.Go(func() { warm(ctx, s, from, toWarm, o, memory.warming) })
	}

	select {
	case <-unmounted:
	case <-outer.Done():
		if err := unmount(own); err != nil {
			s.Reporter.Warn(fmt.Sprintf("unable to umount: %v", err))
		}
	}
	stop()
	f.end()
	return outer.Err()
}

// attach looks at the mountpoint again, since another run may have taken it while the repository was opened.
func attach(f *fileSystem, s *session.Session, o Options) (server *fuse.Server, own mountEntry, err error) {
	defer takeTurn(o.Point)()
	if isOurs(o.Point) {
		return nil, own, errInUse(o.Point)
	} else if server, err = fuse.NewServer(f, o.Point, fuseOptions(s, o)); err != nil {
		return nil, own, explain(err, o)
	}
	own = readMountTable().top(o.Point)
	own.point = o.Point
	return server, own, nil
}

func fuseOptions(s *session.Session, o Options) *fuse.MountOptions {
	options := &fuse.MountOptions{
		FsName: sourcePrefix + s.Repo.ID().String()[:10], Name: "restic-rush", Options: []string{"ro"}, AllowOther: o.AllowOther,
		MaxWrite: 1 << 20, MaxBackground: 64, EnableSymlinkCaching: true, ExplicitDataCacheControl: true, DisableSplice: true,
		Logger: log.New(io.Discard, "", 0), // It only tells of requests that we need not answer.
		PanicHandler: func(cause any) fuse.Status {
			s.Reporter.Warn(fmt.Sprintf("internal error: %v\n%s", cause, debug.Stack()))
			return fuse.EIO
		},
	}
	if o.AllowOther && !o.NoDefaultPermissions {
		options.Options = append(options.Options, "default_permissions")
	}
	return options
}

// explain follows fusermount's own message.
func explain(err error, o Options) error {
	advice := "mounting needs access to " + device + ", and in a container also --cap-add SYS_ADMIN"
	if o.AllowOther {
		advice = "unless you are root, --allow-other needs the line user_allow_other in /etc/fuse.conf; " + advice
	}
	return fmt.Errorf("cannot mount at %s: %s; %s", o.Point, strings.TrimSpace(err.Error()), advice)
}

// warm cannot fail the mount: readers are served all the same.
func warm(ctx context.Context, s *session.Session, from *origin.Origin, chosen session.Selection, o Options, memory int64) {
	_, subfolder, _ := strings.Cut(o.Warm, ":")
	w, err := from.Warm(ctx, func(s *session.Session) (session.Selection, error) {
		whole, err := s.Whole(chosen.Snapshot)
		if err != nil {
			return whole, err
		}
		return s.Descend(ctx, whole, subfolder)
	}, memory)
	name := "snapshot " + chosen.Snapshot.ID.Short()
	if subfolder != "" {
		name += ":" + subfolder
	}
	switch {
	case ctx.Err() != nil:
	case err != nil:
		s.Reporter.Warn(fmt.Sprintf("stopped warming %s: %v", name, err))
	case w.Damaged > 0:
		s.Reporter.Warn(fmt.Sprintf("the stage lacks parts of %s that cannot be read, such as %v", name, w.Cause))
	case w.NoRoom > 0:
		s.Reporter.Warn(fmt.Sprintf("the stage has no room for %s of %s; raise --stage-size", plural.Of(w.NoRoom, "chunk"), name))
	default:
		o.Say("The stage now holds all of " + name)
	}
}
