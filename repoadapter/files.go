package repoadapter

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// parallelFiles is how many small files are asked for at once. The back end may allow fewer.
	parallelFiles = 32
	// splitRead is the share of a long metadata read that goes into one request.
	splitRead = 1 << 20
	// Where requests are dear, that share is worth at least this many.
	requestsInARead = 4
)

// readRange fills buf from a file, with several requests at once if it is long.
func (r *Repository) readRange(ctx context.Context, file backend.File, offset int64, buf []byte) error {
	return readRange(ctx, r.be, file, offset, buf)
}

func readRange(ctx context.Context, be backend.Backend, file backend.File, offset int64, buf []byte) error {
	if len(buf) <= splitRead {
		return readOnce(ctx, be, file, offset, buf)
	}
	part := int(min(max(splitRead, requestsInARead*backend.RequestCost(be)), int64(len(buf))))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelFiles)
	for at := 0; at < len(buf); at += part {
		group.Go(func() error { return readOnce(ctx, be, file, offset+int64(at), buf[at:][:min(part, len(buf)-at)]) })
	}
	return group.Wait()
}

func readOnce(ctx context.Context, be backend.Backend, file backend.File, offset int64, buf []byte) error {
	if len(buf) == 0 {
		return nil
	}
	body, err := be.Open(ctx, file, offset, int64(len(buf)))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	_, err = io.ReadFull(body, buf)
	return err
}

// download reads a whole file, whose size is -1 if unknown.
func (r *Repository) download(ctx context.Context, file backend.File, size int64) ([]byte, error) {
	limit := sizeLimit(file.Kind)
	if size > limit {
		return nil, tooLarge(limit)
	}
	if size > splitRead {
		data := make([]byte, size)
		return data, r.readRange(ctx, file, 0, data)
	}
	body, err := r.be.Open(ctx, file, 0, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = body.Close() }()
	return readLimited(body, size, limit)
}

func readLimited(body io.Reader, size, limit int64) ([]byte, error) {
	buf := bytes.NewBuffer(make([]byte, 0, max(size, 0)+bytes.MinRead))
	n, err := buf.ReadFrom(io.LimitReader(body, limit+1))
	if n > limit {
		return nil, tooLarge(limit)
	}
	return buf.Bytes(), err
}

// loadVerified returns a file whose hash is its name, from the cache if it is there.
func (r *Repository) loadVerified(ctx context.Context, file backend.File, size int64) ([]byte, error) {
	want, _ := parseID([]byte(file.Name))
	cache := r.cache
	if file.Kind != backend.Index && file.Kind != backend.Snapshot {
		cache = nil
	}
	if f := cache.Get(file); f != nil {
		limit := sizeLimit(file.Kind)
		data, err := readLimited(f, min(size, limit), limit)
		_ = f.Close()
		if err == nil && sha256.Sum256(data) == want {
			return data, nil
		}
	}
	// Bytes can be spoilt on the way, so they get a second chance.
	for range 2 {
		data, err := r.download(ctx, file, size)
		if err != nil {
			return nil, err
		}
		if sha256.Sum256(data) == want {
			cache.Put(file, data)
			return data, nil
		}
	}
	return nil, damaged("its content does not match its name")
}

func (r *Repository) load(ctx context.Context, kind backend.Kind, entry backend.Entry) ([]byte, error) {
	file := backend.File{Kind: kind, Name: entry.Name}
	if result, ok := take(&r.early.mu, r.early.files, file); ok {
		return result()
	}
	return r.loadVerified(ctx, file, entry.Size)
}

// loadJSON returns the plaintext of a snapshot or lock file.
func (r *Repository) loadJSON(ctx context.Context, kind backend.Kind, entry backend.Entry) ([]byte, error) {
	sealed, err := r.load(ctx, kind, entry)
	if err != nil {
		return nil, err
	}
	return r.decodeFile(nil, kind, sealed)
}

var errMAC = damaged("ciphertext verification failed")

func (r *Repository) decrypt(sealed []byte) ([]byte, error) {
	plain, ok := r.key.Open(make([]byte, max(0, len(sealed)-polyaes.Overhead)), sealed)
	if !ok {
		return nil, errMAC
	}
	return plain, nil
}

// forEach runs work on every entry, several at once, until one fails.
func forEach(ctx context.Context, entries []backend.Entry, work func(context.Context, int, backend.Entry) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelFiles)
	for i, entry := range entries {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return work(ctx, i, entry)
		})
	}
	return group.Wait()
}
