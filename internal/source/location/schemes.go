package location

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/azure"
	"github.com/restic-rush/restic-rush/repoadapter/backend/b2"
	"github.com/restic-rush/restic-rush/repoadapter/backend/gs"
	"github.com/restic-rush/restic-rush/repoadapter/backend/local"
	"github.com/restic-rush/restic-rush/repoadapter/backend/rclone"
	"github.com/restic-rush/restic-rush/repoadapter/backend/rest"
	"github.com/restic-rush/restic-rush/repoadapter/backend/s3"
	"github.com/restic-rush/restic-rush/repoadapter/backend/sftp"
	"github.com/restic-rush/restic-rush/repoadapter/backend/swift"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// scheme reads a location and its options, and touches nothing until its result is called.
type scheme func(*setup) (connect, error)

type connect func(context.Context) (backend.Backend, error)

var schemes = map[string]scheme{
	"local": parseLocal, "rest": parseREST, "sftp": parseSFTP, "rclone": parseRclone,
	"s3": parseS3, "azure": parseAzure, "gs": parseGS, "swift": parseSwift, "b2": parseB2,
}

// pipeCeiling bounds the requests to a child process, each of which may hold 1 MiB read ahead.
const pipeCeiling = 48

func parseLocal(s *setup) (connect, error) {
	return func(context.Context) (backend.Backend, error) {
		s.link.Medium = link.Disk
		if disk.Rotational(s.rest) {
			s.link.Medium = link.SpinningDisk
		}
		return local.New(s.rest), nil
	}, nil
}

func parseSFTP(s *setup) (connect, error) {
	c, err := sftp.Parse(s.rest)
	s.known = settings{"command": text(&c.Command), "args": text(&c.Args)}
	s.link.Ceiling = pipeCeiling
	return func(ctx context.Context) (backend.Backend, error) {
		c.Connections, c.Warn = s.link.Connections, s.warn
		return sftp.Open(ctx, c)
	}, err
}

func parseRclone(s *setup) (connect, error) {
	c := rclone.NewConfig(s.rest)
	c.Warn = s.warn
	s.known = settings{"program": text(&c.Program), "args": text(&c.Args), "timeout": duration(&c.Timeout)}
	s.link.Ceiling = pipeCeiling
	return func(ctx context.Context) (backend.Backend, error) { return rclone.Open(ctx, c) }, nil
}

// overHTTP connects on a transport made from the user's TLS flags.
func (s *setup) overHTTP(open func(context.Context, *web.Transport) (backend.Backend, error)) connect {
	return func(ctx context.Context) (backend.Backend, error) {
		o := s.options
		transport, err := web.NewTransport(web.Options{
			CACerts: o.CACerts, TLSClientCert: o.TLSClientCert, InsecureTLS: o.InsecureTLS, UserAgent: o.UserAgent,
		})
		if err != nil {
			return nil, err
		}
		return open(ctx, transport)
	}
}

func parseREST(s *setup) (connect, error) {
	base, err := rest.Parse(s.rest)
	return s.overHTTP(func(_ context.Context, t *web.Transport) (backend.Backend, error) { return rest.New(base, t), nil }), err
}

func parseS3(s *setup) (connect, error) {
	c, err := s3.Parse(s.rest)
	thaw := false
	s.link.ThawTimeout = 24 * time.Hour
	s.known = settings{
		"region": text(&c.Region), "bucket-lookup": text(&c.BucketLookup), "storage-class": text(&c.StorageClass),
		"list-objects-v1": boolean(&c.ListObjectsV1), "unsafe-anonymous-auth": boolean(&c.Anonymous),
		"enable-restore": boolean(&thaw), "restore-days": positive(&c.RestoreDays),
		"restore-tier": text(&c.RestoreTier), "restore-timeout": duration(&s.link.ThawTimeout),
		"layout": unused, "retries": unused,
	}
	return s.overHTTP(func(_ context.Context, t *web.Transport) (backend.Backend, error) {
		store, err := s3.New(c, t)
		if thaw {
			s.link.Thawer = store
		}
		return store, err
	}), err
}

func parseAzure(s *setup) (connect, error) {
	c, err := azure.Parse(s.rest)
	s.known = settings{"access-tier": text(&c.AccessTier)}
	return s.overHTTP(func(_ context.Context, t *web.Transport) (backend.Backend, error) { return azure.New(c, t) }), err
}

func parseGS(s *setup) (connect, error) {
	c, err := gs.Parse(s.rest)
	s.known = settings{"region": unused}
	return s.overHTTP(func(ctx context.Context, t *web.Transport) (backend.Backend, error) { return gs.New(ctx, c, t) }), err
}

func parseSwift(s *setup) (connect, error) {
	c, err := swift.Parse(s.rest)
	return s.overHTTP(func(_ context.Context, t *web.Transport) (backend.Backend, error) { return swift.New(c, t) }), err
}

func parseB2(s *setup) (connect, error) {
	c, err := b2.Parse(s.rest)
	return s.overHTTP(func(_ context.Context, t *web.Transport) (backend.Backend, error) { return b2.New(c, t) }), err
}
