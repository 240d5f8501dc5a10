// Package atomicfile writes reports so that a reader sees the old content or
// the new, never a part of either.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Write replaces the file at path with data, keeping its permissions, owner and group.
// Where only the file itself can keep those, it is written in place. A
// symbolic link is followed. A device or pipe, such as /dev/stdout, is written
// to and not replaced.
func Write(path string, data []byte) error {
	if err := write(path, data); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// Stdout is the name by which a user asks for a report on standard output.
const Stdout = "-"

// WriteReport is Write for a name that a user gave, which may be Stdout.
func WriteReport(path string, data []byte) error {
	if path != Stdout {
		return Write(path, data)
	}
	if _, err := os.Stdout.Write(data); err != nil {
		return fmt.Errorf("cannot write the report: %w", err)
	}
	return nil
}

func write(path string, data []byte) error {
	old, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return replace(path, data, nil)
	}
	if err != nil {
		return err
	}
	if !old.Mode().IsRegular() {
		return writeTo(path, os.O_APPEND, data)
	}
	if stream := ownOutput(old); stream != nil {
		// Opened anew it would have an offset of its own, and later output would overwrite the report.
		_, err := stream.Write(data)
		return err
	}
	if path, err = filepath.EvalSymlinks(path); err != nil {
		return err
	}
	return replace(path, data, old)
}

// ownOutput recognises /dev/stdout when it leads to a log file.
func ownOutput(file fs.FileInfo) *os.File {
	for _, stream := range []*os.File{os.Stdout, os.Stderr} {
		if info, err := stream.Stat(); err == nil && os.SameFile(info, file) {
			return stream
		}
	}
	return nil
}

func writeTo(path string, flag int, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|flag, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}

func replace(path string, data []byte, old fs.FileInfo) error {
	temporary := filepath.Join(filepath.Dir(path), "."+rand.Text()+".tmp")
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if old != nil && !inherit(file, path, old) && writeTo(path, os.O_TRUNC, data) == nil {
		return errors.Join(file.Close(), os.Remove(temporary))
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
	}
	return err
}
