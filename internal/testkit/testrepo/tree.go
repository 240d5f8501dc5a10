package testrepo

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

// Noise returns incompressible bytes that depend on the seed alone.
func Noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

// Files is a tree written as a literal: slash-separated path to content.
type Files map[string]string

// Write creates the files under dir, and returns dir.
func (files Files) Write(t testing.TB, dir string) string {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(dir, filepath.FromSlash(name))
		Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		Must(t, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

// FlipByte inverts one byte of a file, read-only or not, and keeps its times.
func FlipByte(t testing.TB, path string, offset int64) {
	t.Helper()
	info, err := os.Stat(path)
	Must(t, err)
	data, err := os.ReadFile(path)
	Must(t, err)
	data[offset] ^= 0xff
	Must(t, os.Chmod(path, 0o600))
	Must(t, os.WriteFile(path, data, 0o600))
	Must(t, os.Chmod(path, info.Mode()))
	Must(t, os.Chtimes(path, info.ModTime(), info.ModTime()))
}
