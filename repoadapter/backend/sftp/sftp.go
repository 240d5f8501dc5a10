// Package sftp reads a repository through the user's ssh. One ssh channel
// carries at most 2 MiB a round trip, so reads are pipelined and spread over
// several connections, where those can be made without a prompt.
package sftp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path"
	"sync"

	"github.com/pkg/sftp"
	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

type store struct {
	dir  string
	pool *pool
}

// Open makes the first connection. ssh may prompt on the terminal until Open returns.
func Open(ctx context.Context, c Config) (backend.Backend, error) {
	first, further, err := c.commands()
	if err != nil {
		return nil, err
	}
	limit := maxSessions
	if further.Args == nil {
		limit = 1
	} else if c.Connections > 0 {
		limit = min(limit, c.Connections)
	}
	s := &store{c.Path, newPool(first, further, limit)}
	if err := s.pool.connect(ctx, first); err != nil {
		s.pool.close()
		return nil, err
	}
	return s, nil
}

func (s *store) path(file backend.File) string { return path.Join(s.dir, file.Path()) }

// run makes calls that cannot be cancelled. If ctx ends first, they go on alone, and their result is not to be read.
func (s *store) run(ctx context.Context, on *session, calls func() error) error {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = calls()
	}()
	if err := s.pool.await(ctx, on, done); err != nil {
		return err
	}
	return explain(err)
}

func (s *store) withClient(ctx context.Context, calls func(*sftp.Client) error) error {
	on, err := s.pool.acquire(ctx, backend.Lock)
	if err != nil {
		return err
	}
	defer s.pool.release(on)
	return s.run(ctx, on, func() error { return calls(on.client) })
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	on, err := s.pool.acquire(ctx, file.Kind)
	if err != nil {
		return nil, err
	}
	opened := make(chan *sftp.File, 1)
	err = s.run(ctx, on, func() error {
		f, err := on.client.Open(s.path(file))
		opened <- f
		return err
	})
	if err != nil {
		s.pool.release(on)
		go func() {
			if late := <-opened; late != nil {
				_ = late.Close()
			}
		}()
		if file.Kind == backend.Pack && errors.Is(err, fs.ErrPermission) {
			err = fmt.Errorf("%w: %w", backend.ErrUnreadable, err)
		}
		return nil, err
	}
	r := &reader{ctx: ctx, pool: s.pool, session: on, file: <-opened, next: offset, end: offset + length, depth: readAhead / smallChunk}
	if length == 0 {
		r.end, r.depth = math.MaxInt64, 2 // Most whole files are small.
	}
	r.fill()
	return r, nil
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	err := s.withClient(ctx, func(client *sftp.Client) error {
		var mu sync.Mutex
		add := func(info fs.FileInfo) error {
			mu.Lock()
			defer mu.Unlock()
			if info.IsDir() {
				return nil
			} else if !info.Mode().IsRegular() {
				return list.Add(ctx, info.Name(), -1) // A link's size is not its file's.
			}
			return list.Add(ctx, info.Name(), info.Size())
		}
		return walk(ctx, client, s.path(backend.File{Kind: kind}), kind, add)
	})
	if err != nil {
		return nil, err
	}
	return list, nil
}

// walk visits the entries of a directory. For packs it visits those of its subdirectories, many at once.
func walk(ctx context.Context, client *sftp.Client, dir string, kind backend.Kind, visit func(fs.FileInfo) error) error {
	infos, err := client.ReadDirContext(ctx, dir)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(64)
	for _, info := range infos {
		if kind == backend.Pack && len(info.Name()) == 2 && !info.Mode().IsRegular() {
			group.Go(func() error { return walk(ctx, client, path.Join(dir, info.Name()), "", visit) })
		} else if err = visit(info); err != nil {
			break
		}
	}
	return errors.Join(err, group.Wait())
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	final := s.path(backend.File{Kind: backend.Lock, Name: name})
	temporary := final + "-tmp-" + rand.Text()
	return s.withClient(ctx, func(client *sftp.Client) error {
		// Whoever may read the config must be able to read the lock, whatever the server's umask.
		shared := sync.OnceValue(func() bool {
			config, err := client.Stat(s.path(backend.File{Kind: backend.Config}))
			return err == nil && config.Mode()&0o040 != 0
		})
		go shared()
		err := create(client, temporary, data, shared)
		if errors.Is(err, fs.ErrNotExist) && client.Mkdir(path.Dir(final)) == nil {
			if shared() {
				_ = client.Chmod(path.Dir(final), 0o770|fs.ModeSetgid)
			}
			err = create(client, temporary, data, shared)
		}
		if err == nil {
			err = rename(client, temporary, final)
		}
		if err != nil {
			_ = client.Remove(temporary)
		}
		// A server says no more than "failure" of a full or read-only disk.
		if errors.As(err, new(*sftp.StatusError)) {
			return backend.Doubtful(backend.Permanent(err))
		}
		return err
	})
}

func create(client *sftp.Client, name string, data []byte, shared func() bool) error {
	f, err := client.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}
	mode := fs.FileMode(0o600)
	if shared() {
		mode = 0o660
	}
	var chmod sync.WaitGroup
	chmod.Go(func() { _ = f.Chmod(mode) }) // Some servers have no modes.
	_, err = f.Write(data)
	chmod.Wait()
	return errors.Join(err, f.Close())
}

// rename tries both ways, since a server may permit only one.
func rename(client *sftp.Client, from, to string) error {
	if _, ok := client.HasExtension("posix-rename@openssh.com"); ok && client.PosixRename(from, to) == nil {
		return nil
	}
	return client.Rename(from, to)
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	return s.withClient(ctx, func(client *sftp.Client) error {
		return client.Remove(s.path(backend.File{Kind: backend.Lock, Name: name}))
	})
}

func (s *store) Close() error {
	s.pool.close()
	return nil
}

// explain takes a bare failure for passing: it is how a server says that too many files are open.
func explain(err error) error {
	status, answered := errors.AsType[*sftp.StatusError](err)
	switch {
	case err == nil, backend.IsPermanent(err):
		return err
	case errors.Is(err, fs.ErrNotExist):
		return backend.ErrNotFound
	case errors.Is(err, fs.ErrPermission), answered && status.FxCode() == sftp.ErrSSHFxOpUnsupported:
		return backend.Permanent(err)
	case answered:
		return err
	}
	return fmt.Errorf("the ssh connection broke: %w", err)
}
