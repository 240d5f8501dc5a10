// Package bytesize reads and writes amounts of bytes as restic does: every unit
// is a power of 1024.
package bytesize

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

const unitLetters = "KMGT"

const sizeSyntax = `^(\d{1,20}(?:\.\d{1,20})?) ?(?:([KMGT])(?:I?B)?|B)?$`

// Parse reads a size such as "4096", "32M", "20gb" or "1.5GiB". A fraction of a
// byte is dropped.
func Parse(text string) (int64, error) {
	parts := regexp.MustCompile(sizeSyntax).FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if parts == nil {
		return 0, fmt.Errorf("%q is not a size; write it like 512K, 32M or 1.5G", text)
	}
	whole, fraction, _ := strings.Cut(parts[1], ".")
	size, _ := new(big.Int).SetString(whole+fraction, 10)
	if unit := parts[2]; unit != "" {
		size.Lsh(size, 10*uint(strings.Index(unitLetters, unit)+1))
	}
	for range fraction {
		size.Div(size, big.NewInt(10))
	}
	if !size.IsInt64() {
		return 0, fmt.Errorf("the size %q is too large", text)
	}
	return size.Int64(), nil
}

// Format writes a size such as "12 B" or "1.500 GiB".
func Format[Int ~int | ~int64 | ~uint64](size Int) string {
	if size < 1024 {
		return fmt.Sprintf("%d B", size)
	}
	value, unit := float64(size)/1024, 0
	for value >= 1024 && unit < len(unitLetters)-1 {
		value /= 1024
		unit++
	}
	return fmt.Sprintf("%.3f %ciB", value, unitLetters[unit])
}
