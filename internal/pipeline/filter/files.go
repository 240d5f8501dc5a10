package filter

import (
	"fmt"
	"os"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/textfile"
)

// ReadPatterns reads pattern files as restic does: a pattern a line, trimmed,
// "#" starting a comment line, $NAME expanded and $$ standing for $.
func ReadPatterns(files []string) ([]string, error) {
	var patterns []string
	for _, file := range files {
		lines, err := textfile.ReadLines(file)
		if err != nil {
			return nil, fmt.Errorf("failed to read patterns from file %q: %w", file, err)
		}
		for _, line := range lines {
			if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
				patterns = append(patterns, os.Expand(line, variable))
			}
		}
	}
	return patterns, nil
}

func variable(name string) string {
	if name == "$" {
		return name
	}
	return os.Getenv(name)
}

// ReadPaths reads literal paths, one a line, skipping only blank lines. The
// result is nil only if there are no files, as Rules.Paths needs it.
func ReadPaths(files []string) ([]string, error) {
	if len(files) == 0 {
		return nil, nil
	}
	paths := []string{}
	for _, file := range files {
		lines, err := textfile.ReadLines(file)
		if err != nil {
			return nil, fmt.Errorf("failed to read paths from file %q: %w", file, err)
		}
		for _, line := range lines {
			if strings.TrimSpace(line) != "" {
				paths = append(paths, line)
			}
		}
	}
	return paths, nil
}
