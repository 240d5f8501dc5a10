package ui

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape makes text safe for one line of a terminal or log: control characters,
// marks that reorder text and invalid UTF-8 are written as in Go source.
func Escape(text string) string {
	if !strings.ContainsFunc(text, mayBeUnsafe) {
		return text
	}
	var b strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		character := text[:size]
		if mayBeUnsafe(r) {
			quoted := strconv.Quote(character)
			character = quoted[1 : len(quoted)-1]
		}
		b.WriteString(character)
		text = text[size:]
	}
	return b.String()
}

func mayBeUnsafe(r rune) bool {
	if r < utf8.RuneSelf {
		return unicode.IsControl(r)
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

func escapeLines(text string) string {
	lines := strings.Split(strings.TrimRight(text, "\n"), "\n")
	for i, line := range lines {
		lines[i] = Escape(line)
	}
	return strings.Join(lines, "\n  ")
}
