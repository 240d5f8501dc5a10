// Package trace stores recipes as text files for the simulator, and makes
// recipes like those of the restore papers from real files changed over versions.
//
// A trace starts with the line "restic-rush trace 1". Each further line is
// blank, a comment that starts with #, or one of these records:
//
//	container SIZE
//	chunk CONTAINER OFFSET STORED SIZE
//	use FIRST COUNT
//
// Containers and chunks are numbered from 0 as they appear, and must appear
// before they are named. A use appends COUNT chunks, numbered from FIRST on, to
// the output. Every chunk lies within its container and is used. Numbers are
// decimal and below 2^32. A file has at most 256 MiB and MaxPositions uses of chunks.
package trace

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/textfile"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// MaxPositions is the longest output that a trace may describe, in chunks.
const MaxPositions = 50_000_000

const (
	magic   = "restic-rush trace"
	version = "1"
)

// Format returns the text of a trace.
func Format(r *recipe.Recipe) []byte {
	text := []byte(magic + " " + version + "\n")
	for _, size := range r.Containers {
		text = fmt.Appendf(text, "container %d\n", size)
	}
	for _, c := range r.Chunks {
		text = fmt.Appendf(text, "chunk %d %d %d %d\n", c.Container, c.Offset, c.Stored, c.Size)
	}
	for refs := r.Refs; len(refs) > 0; {
		n := 1
		for n < len(refs) && refs[n] == refs[n-1]+1 {
			n++
		}
		text = fmt.Appendf(text, "use %d %d\n", refs[0], n)
		refs = refs[n:]
	}
	return text
}

// Read loads a trace file, which may be UTF-8 or UTF-16 with any line endings.
func Read(name string) (*recipe.Recipe, error) {
	text, err := textfile.Read(name)
	if err != nil {
		return nil, fmt.Errorf("cannot read the trace: %w", err)
	}
	r, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("cannot read the trace %q: %w", name, err)
	}
	return r, nil
}

// Parse reads the text of a trace.
func Parse(text string) (*recipe.Recipe, error) {
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	header, text, _ := strings.Cut(text, "\n")
	found, ok := strings.CutPrefix(strings.TrimSpace(header), magic+" ")
	if !ok {
		return nil, fmt.Errorf("the first line is not %q; is it the right file?", magic+" "+version)
	}
	if found != version {
		return nil, fmt.Errorf("it has format version %.20q, and this program reads version %s; use a newer one", found, version)
	}
	var p parser
	number := 1
	for line := range strings.Lines(text) {
		number++
		if err := p.line(strings.TrimSpace(line)); err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	return p.finish()
}

type parser struct {
	recipe.Recipe
	uses      []struct{ first, count uint32 } // expanded last, so that a refusal is quick
	positions int64
}

var errRecord = errors.New(`expected "container SIZE", "chunk CONTAINER OFFSET STORED SIZE" or "use FIRST COUNT"`)

func (p *parser) line(line string) error {
	if line == "" || line[0] == '#' {
		return nil
	}
	kind, n := "", make([]uint32, 0, 4)
	for field := range strings.FieldsSeq(line) {
		if kind == "" {
			kind = field
			continue
		}
		value, err := strconv.ParseUint(field, 10, 32)
		if err != nil {
			return fmt.Errorf("%.20q is not a whole number from 0 to 4294967295", field)
		}
		if len(n) == cap(n) {
			return errRecord
		}
		n = append(n, uint32(value))
	}
	switch {
	case kind == "container" && len(n) == 1:
		p.Containers = append(p.Containers, n[0])
		return nil
	case kind == "chunk" && len(n) == 4:
		return p.chunk(recipe.Chunk{Container: n[0], Offset: n[1], Stored: n[2], Size: n[3]})
	case kind == "use" && len(n) == 2:
		return p.use(n[0], n[1])
	}
	return errRecord
}

func (p *parser) chunk(c recipe.Chunk) error {
	if int64(c.Container) >= int64(len(p.Containers)) {
		return fmt.Errorf("container %d is not defined above", c.Container)
	}
	if int64(c.Offset)+int64(c.Stored) > int64(p.Containers[c.Container]) {
		return fmt.Errorf("the chunk reaches past the end of container %d", c.Container)
	}
	p.Chunks = append(p.Chunks, c)
	return nil
}

func (p *parser) use(first, count uint32) error {
	if int64(first)+int64(count) > int64(len(p.Chunks)) {
		return fmt.Errorf("chunk %d is not defined above", max(int64(first), int64(len(p.Chunks))))
	}
	if p.positions += int64(count); p.positions > MaxPositions {
		return fmt.Errorf("the output has more than %d chunks; split the trace", MaxPositions)
	}
	p.uses = append(p.uses, struct{ first, count uint32 }{first, count})
	return nil
}

func (p *parser) finish() (*recipe.Recipe, error) {
	used := make([]bool, len(p.Chunks))
	p.Refs = slices.Grow(p.Refs, int(p.positions))
	for _, use := range p.uses {
		for chunk := use.first; chunk < use.first+use.count; chunk++ {
			p.Refs, used[chunk] = append(p.Refs, chunk), true
		}
	}
	if chunk := slices.Index(used, false); chunk >= 0 {
		return nil, fmt.Errorf("chunk %d is never used; is the file cut short?", chunk)
	}
	return &p.Recipe, nil
}
