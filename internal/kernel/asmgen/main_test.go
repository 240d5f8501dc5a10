package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

func TestCommittedAssemblyIsCurrent(t *testing.T) {
	for path, write := range outputs {
		committed, err := os.ReadFile(filepath.Join("..", path))
		if err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(bytes.ReplaceAll(committed, []byte("\r"), nil), render(write)) {
			t.Errorf("%s is out of date: run go generate ./internal/kernel", path)
		}
	}
}
