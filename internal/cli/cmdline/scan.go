package cmdline

import (
	"errors"
	"strings"
	"unicode/utf8"
)

// A setting is one use of a flag.
type setting struct {
	flag  Flag
	value string
}

// A scanner reads arguments by restic's rules.
type scanner struct {
	flags    []Flag
	rest     []string
	settings []setting
	// literal is set once "--" has ended the flags.
	literal bool
}

type unknownFlagError struct{ name string }

func (e unknownFlagError) Error() string { return "unknown flag: " + e.name }

type missingValueError struct{ flag Flag }

func (e missingValueError) Error() string { return "flag needs an argument: --" + e.flag.long }

func (s *scanner) take() (arg string, ok bool) {
	if len(s.rest) == 0 {
		return "", false
	}
	arg, s.rest = s.rest[0], s.rest[1:]
	return arg, true
}

// nextWord reads flags up to the next argument that is none.
func (s *scanner) nextWord() (word string, ok bool, err error) {
	for err == nil {
		arg, ok := s.take()
		switch {
		case !ok || s.literal || len(arg) < 2 || arg[0] != '-':
			return arg, ok, nil
		case arg == "--":
			s.literal = true
		case arg[1] == '-':
			err = s.readLong(arg[2:])
		default:
			err = s.readShorts(arg[1:])
		}
	}
	return "", false, err
}

// words reads all that is left.
func (s *scanner) words() ([]string, error) {
	var words []string
	for {
		word, ok, err := s.nextWord()
		if !ok {
			return words, err
		}
		words = append(words, word)
	}
}

func (s *scanner) readLong(arg string) error {
	name, value, hasValue := strings.Cut(arg, "=")
	for _, f := range s.flags {
		if f.long == name {
			return s.record(f, value, hasValue)
		}
	}
	return unknownFlagError{"--" + name}
}

// readShorts reads a cluster such as -qv, -t/x or -v=2.
func (s *scanner) readShorts(cluster string) error {
	for cluster != "" {
		_, size := utf8.DecodeRuneInString(cluster)
		f, err := s.short(cluster[:size])
		if err != nil {
			return err
		}
		cluster = cluster[size:]
		if len(cluster) > 1 && cluster[0] == '=' {
			return s.record(f, cluster[1:], true)
		}
		if f.takesValue() {
			return s.record(f, cluster, cluster != "")
		}
		s.settings = append(s.settings, setting{f, f.implied})
	}
	return nil
}

func (s *scanner) short(letter string) (Flag, error) {
	for _, f := range s.flags {
		if f.short == letter {
			return f, nil
		}
	}
	return Flag{}, unknownFlagError{"-" + letter}
}

func (s *scanner) record(f Flag, value string, hasValue bool) error {
	if !hasValue && !f.takesValue() {
		value, hasValue = f.implied, true
	}
	if !hasValue {
		if value, hasValue = s.take(); !hasValue {
			return missingValueError{f}
		}
	}
	s.settings = append(s.settings, setting{f, value})
	return nil
}

// commandWord returns the index of the first argument that is neither a flag nor
// a flag's value, or -1. As in restic, an unknown flag is taken to have a value.
func commandWord(flags []Flag, args []string) int {
	s := scanner{flags: flags, rest: args}
	for {
		_, ok, err := s.nextWord()
		last := len(args) - len(s.rest) - 1
		var unknown unknownFlagError
		switch {
		case ok && !s.literal:
			return last
		case !errors.As(err, &unknown):
			return -1
		case args[last] == unknown.name:
			s.take()
		}
	}
}
