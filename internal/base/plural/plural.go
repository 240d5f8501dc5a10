// Package plural puts a count before an English noun.
package plural

import (
	"fmt"
	"strings"
)

// Of gives "1 pack" or "2 packs". The noun is singular, and its plural regular.
func Of[Int ~int | ~int64 | ~uint32 | ~uint64](count Int, noun string) string {
	if count == 1 {
		return "1 " + noun
	} else if stem, ok := strings.CutSuffix(noun, "y"); ok && strings.TrimRight(stem, "aeiou") == stem {
		noun = stem + "ie"
	}
	return fmt.Sprintf("%d %ss", count, noun)
}
