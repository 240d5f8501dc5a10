package child

import (
	"errors"
	"strings"
	"unicode"
)

// Split cuts a command line into words as restic does, which is not as a shell does.
// Quotes enclose a word and also end the one before. Nothing is expanded, and empty words are dropped.
// A backslash separates words outside quotes, stays inside them, and takes the meaning from a quote after it.
func Split(line string) ([]string, error) {
	var words []string
	var word strings.Builder
	var quote, previous rune
	endWord := func() {
		if word.Len() > 0 {
			words = append(words, word.String())
			word.Reset()
		}
	}
	for _, c := range line {
		quoting := (c == '"' || c == '\'') && previous != '\\'
		switch {
		case quoting && quote == 0:
			quote = c
			endWord()
		case quoting && quote == c:
			quote = 0
			endWord()
		case quote == 0 && (c == '\\' || unicode.IsSpace(c)):
			endWord()
		default:
			word.WriteRune(c)
		}
		previous = c
	}
	endWord()
	switch {
	case quote != 0:
		return nil, errors.New("a quote is not closed")
	case len(words) == 0 && line != "":
		return nil, errors.New("there is no word in it")
	}
	return words, nil
}
