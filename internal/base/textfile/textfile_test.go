package textfile

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

func save(t *testing.T, content string) string {
	t.Helper()
	name := filepath.Join(t.TempDir(), "text")
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestReadLines(t *testing.T) {
	want := []string{"é ", "", "b"}
	for name, content := range map[string]string{
		"plain":            "é \n\nb\n",
		"no final newline": "é \n\nb",
		"BOM and CRLF":     "\ufeffé \r\n\r\nb\r\n",
		"CR":               "é \r\rb\r",
		"UTF-16LE":         "\xff\xfe\xe9\x00 \x00\r\x00\n\x00\n\x00b\x00",
		"UTF-16BE":         "\xfe\xff\x00\xe9\x00 \x00\n\x00\n\x00b",
	} {
		if got, err := ReadLines(save(t, content)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v; want %q", name, got, err, want)
		}
	}
}

func TestLinesInUnmarkedUTF16AreRefused(t *testing.T) {
	if lines, err := ReadLines(save(t, "a\x00\n\x00")); err == nil || !strings.Contains(err.Error(), "UTF-8") {
		t.Errorf("got %q, %v; want advice to save as UTF-8", lines, err)
	}
}

func TestReadKeepsABinaryPassword(t *testing.T) {
	const password = "\x00\xe9\r\xff"
	if got, err := Read(save(t, password)); got != password || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a\r\nb", "\xff\xfea", "\xfe\xff\xd8\x00", "日本\r𝄞"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		text, err := decode([]byte(content))
		if err != nil {
			return
		}
		lines, _ := splitLines(text)
		if slices.ContainsFunc(lines, func(line string) bool { return strings.ContainsAny(line, "\n\x00") }) {
			t.Fatalf("lines %q", lines)
		}
		wide, err := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(content)
		if err != nil || !utf8.ValidString(content) {
			return
		}
		if got, err := decode([]byte(wide)); got != content || err != nil {
			t.Fatalf("%q saved as UTF-16 reads as %q, %v", content, got, err)
		}
	})
}
