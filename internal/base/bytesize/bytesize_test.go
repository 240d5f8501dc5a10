package bytesize

import (
	"math"
	"strconv"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]int64{
		"0": 0, "4096": 4096, "12B": 12, "512k": 512 << 10, "32M": 32 << 20, " 32 MiB ": 32 << 20, "20gb": 20 << 30,
		"1.5GiB": 3 << 29, "0.1K": 102, "2T": 2 << 40, "010": 10, "9223372036854775807": math.MaxInt64,
	} {
		if got, err := Parse(text); got != want || err != nil {
			t.Errorf("Parse(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, text := range []string{"", "M", "-1", "+1", "1,5G", "1e3", "0x10", "1.G", "1iB", "32MM", "NaN", "8388608T", "9223372036854775808"} {
		if got, err := Parse(text); err == nil || !strings.Contains(err.Error(), strconv.Quote(text)) {
			t.Errorf("Parse(%q) = %d, %v; want an error that quotes it", text, got, err)
		}
	}
}

func TestFormat(t *testing.T) {
	for size, want := range map[uint64]string{
		0: "0 B", 1023: "1023 B", 1024: "1.000 KiB", 1<<20 - 1: "1023.999 KiB", 3 << 29: "1.500 GiB", 1 << 50: "1024.000 TiB",
	} {
		if got := Format(size); got != want {
			t.Errorf("Format(%d) = %q, want %q", size, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"32M", "1.5GiB", "1023", "8388607T", "-1", "1e9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		size, err := Parse(text)
		if err != nil {
			return
		}
		if size < 0 {
			t.Fatalf("Parse(%q) = %d", text, size)
		}
		again, err := Parse(Format(size))
		if size < 1<<62 && (err != nil || math.Abs(float64(again-size)) > 1+float64(size)/1000) {
			t.Fatalf("%d is written as %q, which reads as %d, %v", size, Format(size), again, err)
		}
	})
}
