package rest

import (
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

var listings = map[string][]backend.Entry{
	`null`:                    nil,
	`[]`:                      nil,
	`["a", "b"]`:              {{Name: "a", Size: -1}, {Name: "b", Size: -1}},
	`[{"name":"a","size":7}]`: {{Name: "a", Size: 7}},
}

func TestDecodeListing(t *testing.T) {
	for text, want := range listings {
		if got, err := decodeListing(t.Context(), strings.NewReader(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %v, error %v", text, got, err)
		}
	}
	for _, text := range []string{
		``, `<html>`, `{}`, `["a"`, `["a",`, `[7]`,
		`["` + strings.Repeat("a", backend.MaxNameLength+1) + `"]`, `[{"x":"` + strings.Repeat("a", 2*maxEntryText) + `"}]`,
	} {
		if got, err := decodeListing(t.Context(), strings.NewReader(text)); err == nil {
			t.Errorf("%.20s: got %v", text, got)
		}
	}
}

func FuzzDecodeListing(f *testing.F) {
	for text := range listings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := decodeListing(t.Context(), strings.NewReader(text)); err == nil && len(got) > 0 && !strings.Contains(text, "]") {
			t.Errorf("%q has no end, yet gives %v", text, got)
		}
	})
}
