package cmdline

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/timespan"
)

const ownEnvPrefix = "RESTIC_RUSH_"

// Flag is an option bound to a variable, whose value beforehand is the default.
//
// Constructors take the names as "long" or "long,s". A `quoted` word in the
// usage stands for the value in help.
type Flag struct {
	long, short, usage string
	// implied is the value of a flag that is given without one. Flags that
	// have it never take the next argument.
	implied  string
	env      string
	repeated bool
	choices  []string
	// listed is set if a value holds several choices, with commas between them.
	listed bool
	set    func(value string) error
}

// Func is a flag whose every value goes to set.
func Func(names, usage string, set func(value string) error) Flag {
	long, short, _ := strings.Cut(names, ",")
	return Flag{long: long, short: short, usage: usage, set: set}
}

func parsed[T any](dst *T, names, usage string, parse func(string) (T, error)) Flag {
	return Func(names, usage, func(text string) error {
		value, err := parse(text)
		if err == nil {
			*dst = value
		}
		return err
	})
}

func expected(kind, text string, err error) error {
	if err != nil {
		return fmt.Errorf("%q is not %s", text, kind)
	}
	return nil
}

// String is a flag whose last value counts.
func String(dst *string, names, usage string) Flag {
	return parsed(dst, names, usage, func(text string) (string, error) { return text, nil })
}

// Strings is a flag that can be repeated, and whose values stay as they are.
// Its variable, if it has one, is a list in the manner of PATH.
func Strings(dst *[]string, names, usage string) Flag {
	f := Func(names, usage, func(text string) error {
		*dst = append(*dst, text)
		return nil
	})
	f.repeated = true
	return f
}

// CSV is a flag that can be repeated, and whose values are comma-separated lists.
func CSV(dst *[]string, names, usage string) Flag {
	return Func(names, usage, func(text string) error {
		if text == "" {
			return nil
		}
		fields, err := csv.NewReader(strings.NewReader(text)).Read()
		if err != nil {
			return fmt.Errorf(`%w; put an item that holds , or " in double quotes, and double each " inside`, err)
		}
		*dst = append(*dst, fields...)
		return nil
	})
}

// Words is CSV for items that are among some words. It leaves checking them to the caller.
func Words(dst *[]string, names, usage string, words ...string) Flag {
	f := CSV(dst, names, usage)
	f.choices, f.listed = words, true
	return f
}

// Bool is a switch. It takes a value only in the form --name=false.
func Bool(dst *bool, names, usage string) Flag {
	f := parsed(dst, names, usage, func(text string) (bool, error) {
		value, err := strconv.ParseBool(text)
		return value, expected("true or false", text, err)
	})
	f.implied = "true"
	return f
}

// Count is a switch that counts how often it is given, or takes --name=n.
func Count(dst *int, names, usage string) Flag {
	const oneMore = "+1"
	f := parsed(dst, names, usage, func(text string) (int, error) {
		if text == oneMore {
			return *dst + 1, nil
		}
		return parseNatural(text)
	})
	f.implied = oneMore
	return f
}

// Int is a flag for a whole number that is not negative.
func Int(dst *int, names, usage string) Flag {
	return parsed(dst, names, usage, parseNatural)
}

func parseNatural(text string) (int, error) {
	value, err := strconv.ParseUint(text, 0, strconv.IntSize-1)
	return int(value), expected("a whole number of 0 or more", text, err)
}

// Duration is a flag for a length of time, such as 90s, 2h or 7d.
func Duration(dst *time.Duration, names, usage string) Flag {
	return parsed(dst, names, usage, func(text string) (time.Duration, error) {
		value, err := timespan.Parse(text)
		return value, expected("a duration such as 90s, 5m, 2h, 7d or 2w", text, err)
	})
}

// Size is a flag for an amount of bytes above zero, such as 32M.
func Size(dst *int64, names, usage string) Flag {
	return parsed(dst, names, usage, func(text string) (int64, error) {
		value, err := bytesize.Parse(text)
		if err == nil && value == 0 {
			err = errors.New("the size must be more than 0")
		}
		return value, err
	})
}

// Word is a flag that takes one of some words.
func Word(dst *string, names, usage string, words ...string) Flag {
	choices := make([]Choice[string], len(words))
	for i, word := range words {
		choices[i] = Choice[string]{word, word}
	}
	return OneOf(dst, names, usage, choices)
}

// Choice is a word that a flag takes, and the value that it stands for.
type Choice[T any] struct {
	Word  string
	Value T
}

// OneOf is a flag that takes one of some words, and stores what it stands for.
func OneOf[T any](dst *T, names, usage string, choices []Choice[T]) Flag {
	words := make([]string, len(choices))
	for i, choice := range choices {
		words[i] = choice.Word
	}
	f := parsed(dst, names, usage, func(text string) (value T, err error) {
		i := slices.Index(words, text)
		if i < 0 {
			return value, fmt.Errorf("%q is not one of %s", text, strings.Join(words, ", "))
		}
		return choices[i].Value, nil
	})
	f.choices = words
	return f
}

// Env names the environment variable that counts when the flag is not given.
func (f Flag) Env(name string) Flag {
	f.env = name
	return f
}

// Own gives a flag that restic lacks its variable: RESTIC_RUSH_STAGE_DIR for --stage-dir.
func (f Flag) Own() Flag {
	return f.Env(ownEnvPrefix + strings.ToUpper(strings.ReplaceAll(f.long, "-", "_")))
}

// NotEmpty refuses an empty value, which is what an unset shell variable leaves, where that would pass for no flag at all.
func (f Flag) NotEmpty() Flag {
	set := f.set
	f.set = func(value string) error {
		if value == "" {
			return errors.New("it is empty; give a value, or leave the flag out")
		}
		return set(value)
	}
	return f
}

func (f Flag) takesValue() bool { return f.implied == "" }

func (f Flag) setFromEnv() error {
	text := os.Getenv(f.env)
	values := []string{text}
	if f.repeated {
		values = filepath.SplitList(text)
	}
	for _, value := range values {
		if value == "" {
			continue
		}
		if err := f.set(value); err != nil {
			return fmt.Errorf("invalid value in %s: %w", f.env, err)
		}
	}
	return nil
}
