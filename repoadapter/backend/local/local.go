// Package local reads a repository in a directory of this machine.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

type store struct{ dir string }

// New returns the repository in dir.
func New(dir string) backend.Backend { return store{dir} }

func (s store) path(file backend.File) string {
	return filepath.Join(s.dir, filepath.FromSlash(file.Path()))
}

func (s store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	depth := 0
	if kind == backend.Pack {
		depth = 1
	}
	err := listDir(ctx, &list, s.path(backend.File{Kind: kind}), depth)
	return list, explain(err)
}

func listDir(ctx context.Context, list *backend.Listing, dir string, depth int) error {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		info, err := os.Stat(path)
		switch {
		case errors.Is(err, fs.ErrNotExist): // Locks come and go.
			err = nil
		case err != nil:
		case !info.IsDir():
			err = list.Add(ctx, entry.Name(), info.Size())
		case depth > 0:
			err = listDir(ctx, list, path, depth-1)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (s store) Open(_ context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	// O_NONBLOCK saves the four fcntl calls with which Go would set and clear it.
	f, err := os.OpenFile(s.path(file), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if file.Kind == backend.Pack && errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("%w: %w", backend.ErrUnreadable, err)
	} else if err != nil {
		return nil, explain(err)
	}
	if length == 0 {
		length = 1 << 62
	}
	return reader{io.NewSectionReader(f, offset, length), f}, nil
}

type reader struct {
	section *io.SectionReader
	io.Closer
}

func (r reader) Read(p []byte) (int, error) {
	n, err := r.section.Read(p)
	if err == nil || errors.Is(err, io.EOF) {
		return n, err
	}
	return n, explain(err)
}

func (s store) SaveLock(_ context.Context, name string, data []byte) error {
	final := s.path(backend.File{Kind: backend.Lock, Name: name})
	dir := filepath.Dir(final)
	// Copies of a repository often lose its empty directories.
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return explain(err)
	}
	f, err := os.CreateTemp(dir, name+"-tmp-")
	if err != nil {
		return explain(err)
	}
	_, err = f.Write(data)
	// Whoever may read the config must be able to read the lock. Some file systems have no modes.
	if config, err := os.Stat(s.path(backend.File{Kind: backend.Config})); err == nil {
		_ = f.Chmod(0o600 | config.Mode()&0o040)
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), final)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return explain(err)
}

func (s store) RemoveLock(_ context.Context, name string) error {
	return explain(os.Remove(s.path(backend.File{Kind: backend.Lock, Name: name})))
}

func (store) Close() error { return nil }

var lasting = []syscall.Errno{syscall.EROFS, syscall.ENOSPC, syscall.EDQUOT, syscall.ELOOP, syscall.ENAMETOOLONG, syscall.EINVAL, syscall.ESPIPE, syscall.ENXIO}

// explain leaves open to a retry whatever a network file system may get over.
func explain(err error) error {
	var errno syscall.Errno
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR):
		return fmt.Errorf("%w: %w", backend.ErrNotFound, err)
	case errors.Is(err, syscall.EISDIR):
		return fmt.Errorf("%w: %w", backend.ErrUnreadable, err)
	case errors.Is(err, syscall.EIO):
		return backend.Doubtful(fmt.Errorf("%w: %w", backend.ErrUnreadable, err))
	case errors.Is(err, fs.ErrPermission), errors.Is(err, errors.ErrUnsupported), errors.As(err, &errno) && slices.Contains(lasting, errno):
		return backend.Permanent(err)
	}
	return err
}
