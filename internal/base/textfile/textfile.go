// Package textfile reads small text files as people save them: UTF-8 with or
// without a byte-order mark, UTF-16 with one, and any style of line ending.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// maxSize stops a device or a wrongly named disk image from filling memory.
const maxSize = 256 << 20

var errNUL = errors.New("it holds NUL bytes; save it as UTF-8 text")

// Read returns a file's text in UTF-8. Without a byte-order mark the bytes are
// left as they are, since a password or a file name need not be valid text.
func Read(name string) (string, error) {
	file, err := os.Open(name)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	if err != nil {
		return "", err
	}
	if len(data) > maxSize {
		return "", fmt.Errorf("%s is larger than %d MiB; is it the right file?", name, maxSize>>20)
	}
	return decode(data)
}

// ReadLines returns a file's lines without their endings, blank ones included.
func ReadLines(name string) ([]string, error) {
	text, err := Read(name)
	if err != nil {
		return nil, err
	}
	lines, err := splitLines(text)
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", name, err)
	}
	return lines, nil
}

func decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff")) {
		return unicode.UTF16(unicode.LittleEndian, unicode.ExpectBOM).NewDecoder().String(string(data))
	}
	return strings.TrimPrefix(string(data), "\ufeff"), nil
}

func splitLines(text string) ([]string, error) {
	// Such lines could match no name, and a filter would silently do nothing.
	if strings.Contains(text, "\x00") {
		return nil, errNUL
	}
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	var lines []string
	for line := range strings.Lines(text) {
		lines = append(lines, strings.TrimRight(line, "\r\n"))
	}
	return lines, nil
}
