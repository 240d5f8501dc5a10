package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/benchmarks/trace"
)

func TestRunWritesATraceForEachVersion(t *testing.T) {
	files, out := t.TempDir(), filepath.Join(t.TempDir(), "new")
	if err := os.WriteFile(filepath.Join(files, "note"), []byte("hello"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := run([]string{files}, "low", 2, 1, out); err != nil {
		t.Fatal(err)
	}
	r, err := trace.Read(filepath.Join(out, "low-2.trace"))
	if err != nil || len(r.Chunks) != 1 || r.Chunks[0].Size != 5 {
		t.Errorf("got %v, %v", r, err)
	}
	for name, err := range map[string]error{
		"an unknown churn":    run([]string{files}, "wild", 2, 1, out),
		"no versions":         run([]string{files}, "low", 0, 1, out),
		"no directory":        run(nil, "low", 2, 1, out),
		"a missing directory": run([]string{filepath.Join(files, "missing")}, "low", 2, 1, out),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
}
