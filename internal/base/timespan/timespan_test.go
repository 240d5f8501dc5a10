package timespan

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "-5m": -5 * time.Minute, "26h": 26 * time.Hour, "8d": 192 * time.Hour, "1.5d": 36 * time.Hour,
		"2w": 336 * time.Hour, "1w1d2h30m": 194*time.Hour + 30*time.Minute,
	} {
		if got, err := Parse(text); err != nil || got != want {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "7", "d", "1d5", "1d-2h", "1..d", "1y", "99999w", "15000w15000w", "1d "} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q gives %v", text, got)
		}
	}
}

func TestFormat(t *testing.T) {
	for length, want := range map[time.Duration]string{
		0: "0s", 1500 * time.Millisecond: "1.5s", 2 * time.Hour: "2h", 61 * time.Second: "1m1s",
		194*time.Hour + time.Second: "8d2h", -48 * time.Hour: "-2d",
	} {
		if got := Format(length); got != want {
			t.Errorf("%v gives %q, want %q", length, got, want)
		}
	}
}

func TestWhatIsWrittenCanBeRead(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		length := time.Duration(random.Int64() >> random.IntN(63))
		if got, err := Parse(Format(length)); err != nil || (got-length).Abs() >= time.Minute {
			t.Fatalf("%v is written as %q, and read as %v, %v", length, Format(length), got, err)
		}
	}
}
