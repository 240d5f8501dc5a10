package jsonscan

import (
	"encoding/json"
	"math"
	"testing"
	"unicode/utf8"
)

func TestNumbers(t *testing.T) {
	if n := New([]byte("18446744073709551615")).Uint64(); n != math.MaxUint64 {
		t.Errorf("the largest number reads as %d", n)
	}
	for _, text := range []string{"18446744073709551616", "-1", "1.5", `"1"`, ""} {
		s := New([]byte(text))
		if n := s.Uint64(); s.End() == nil {
			t.Errorf("%q reads as %d", text, n)
		}
	}
}

// FuzzAgainstTheLibrary requires that valid JSON is skipped whole, and that strings and keys read the same.
func FuzzAgainstTheLibrary(f *testing.F) {
	for _, seed := range []string{`{"a":[1,-2.5e+3,{"b":"}\""}],"\u00e9":null}`, `"a\\\ud83d\ude00"`, ` [ true , false ] `, `{"a":`, `"\`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := New(data)
		if s.Skip(); s.End() != nil && json.Valid(data) {
			t.Fatalf("valid JSON gave %v", s.End())
		}
		var text string
		if got := New(data).Text(); utf8.Valid(data) && json.Unmarshal(data, &text) == nil && string(got) != text {
			t.Errorf("read %q, want %q", got, text)
		}
		var object map[string]json.RawMessage
		isObject := utf8.Valid(data) && json.Unmarshal(data, &object) == nil
		s, keys := New(data), map[string]bool{}
		for key := range s.Fields() {
			keys[string(key)] = true
			s.Skip()
		}
		if isObject && len(keys) != len(object) {
			t.Errorf("read the keys %v of %v", keys, object)
		}
	})
}
