package password

import (
	"errors"
	"fmt"
	"unicode"
)

// splitCommand cuts a command into arguments where restic does, which is not
// quite where a shell does: a quote always ends an argument, a backslash outside
// quotes is a separator, and a quote after a backslash is an ordinary character.
func splitCommand(command string) ([]string, error) {
	var open, previous rune
	var args []string
	start := 0
	for i, r := range command {
		isQuote := previous != '\\' && (r == '"' || r == '\'') && (open == 0 || open == r)
		previous = r
		switch {
		case isQuote && open == 0:
			open = r
		case isQuote:
			open = 0
		case open != 0 || (r != '\\' && !unicode.IsSpace(r)):
			continue
		}
		args = appendNonEmpty(args, command[start:i])
		start = i + len(string(r))
	}
	if open != 0 {
		return nil, fmt.Errorf("a %c is not closed", open)
	}
	if args = appendNonEmpty(args, command[start:]); len(args) == 0 {
		return nil, errors.New("it is empty")
	}
	return args, nil
}

func appendNonEmpty(args []string, arg string) []string {
	if arg == "" {
		return args
	}
	return append(args, arg)
}
