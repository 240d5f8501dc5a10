package location

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// settings maps the names of a scheme's -o options to what takes their values.
type settings map[string]func(value string) error

// apply hands out the -o options of the location's scheme. Like restic, it passes over those of other schemes.
func (s *setup) apply() error {
	known := s.known
	known["connections"] = positive(&s.link.Connections)
	for _, key := range slices.Sorted(maps.Keys(s.options.Extended)) {
		name, ours := strings.CutPrefix(strings.ToLower(strings.TrimSpace(key)), s.scheme+".")
		if !ours {
			continue
		}
		set, ok := known[name]
		if !ok {
			return fmt.Errorf("option %s is not known; %s has %s", key, s.scheme, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		if err := set(strings.TrimSpace(s.options.Extended[key])); err != nil {
			return fmt.Errorf("option %s: %w", key, err)
		}
	}
	return nil
}

func positive(to *int) func(string) error {
	return func(value string) error {
		n, err := strconv.ParseInt(value, 0, 32)
		if err != nil || n < 1 {
			return errors.New("want a whole number above 0")
		}
		*to = int(n)
		return nil
	}
}

func text(to *string) func(string) error {
	return func(value string) error {
		*to = value
		return nil
	}
}

func boolean(to *bool) func(string) error {
	return func(value string) (err error) {
		if *to, err = strconv.ParseBool(value); err != nil {
			return errors.New("want true or false")
		}
		return nil
	}
}

func duration(to *time.Duration) func(string) error {
	return func(value string) (err error) {
		if *to, err = time.ParseDuration(value); err != nil || *to < 0 {
			return errors.New("want a duration such as 90s or 24h")
		}
		return nil
	}
}

// unused accepts an option that has no bearing on what is restored.
func unused(string) error { return nil }
