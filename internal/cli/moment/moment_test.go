package moment

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func TestLast(t *testing.T) {
	newYork, err := time.LoadLocation("America/New_York")
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"2026-04-03":                  "2026-04-04T03:59:59.999999999Z",
		"2026-04-03 UTC":              "2026-04-03T23:59:59.999999999Z",
		" 2026-01-03 8:30 ":           "2026-01-03T13:30:00.999999999Z",
		"2026-04-03t18:30:15z":        "2026-04-03T18:30:15.999999999Z",
		"2026-04-03T18:30:15.5+02:00": "2026-04-03T16:30:15.5Z",
		"2026-04-03 18:30:15 -0330":   "2026-04-03T22:00:15.999999999Z",
		"2026-04-03 18:30+01":         "2026-04-03T17:30:00.999999999Z",
		"2026-11-01 01:30":            "2026-11-01T06:30:00.999999999Z",
	} {
		if got, err := Last(text, newYork); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("%q gives %v, %v; want %s", text, got.UTC(), err, want)
		}
	}
	for _, text := range []string{"", "03/04/2026", "03.04.2026", "26-04-03", "yesterday", "2026-02-30", "2026-04-03 25:00", "2026-04-03 18:30 CST", "2026-04-03 18:30.5"} {
		if got, err := Last(text, newYork); err == nil || !strings.Contains(err.Error(), "RFC 3339") {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}
