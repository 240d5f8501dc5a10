package location

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// settings maps the names of a scheme's -o options to what takes their values.
type settings map[string]func(value string) error

// apply hands out the -o options of the location's scheme. Like restic, it passes over those of other schemes.
func (s *setup) apply(known settings) error {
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
