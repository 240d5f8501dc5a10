// Package objects maps a repository's files to the keys of an object store.
package objects

import (
	"context"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Key returns the key of a file in the repository at prefix.
func Key(prefix string, file backend.File) string { return path.Join(prefix, file.Path()) }

// LockKey is Key for a lock.
func LockKey(prefix, name string) string {
	return Key(prefix, backend.File{Kind: backend.Lock, Name: name})
}

// Dir returns what the keys of all files of a kind begin with.
func Dir(prefix string, kind backend.Kind) string { return path.Join(prefix, string(kind)) + "/" }

// Add lists an object, unless it stands for a directory, or lies in a subfolder where only packs do.
func Add(ctx context.Context, list *backend.Listing, prefix string, kind backend.Kind, key string, size int64) error {
	inside, _ := strings.CutPrefix(strings.TrimPrefix(key, "/"), strings.TrimPrefix(Dir(prefix, kind), "/"))
	if strings.HasSuffix(key, "/") || kind != backend.Pack && strings.Contains(inside, "/") {
		return nil
	}
	return list.Add(ctx, path.Base(key), size)
}

// Cut splits "BUCKET:PATH" into the bucket and a clean prefix.
func Cut(location string) (bucket, prefix string, colon bool) {
	bucket, prefix, colon = strings.Cut(location, ":")
	return bucket, strings.TrimPrefix(path.Clean(prefix), "/"), colon
}
