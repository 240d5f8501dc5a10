package simulator

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
)

const reportVersion = 1

// Report is the outcome of a simulation. Its JSON form is a stored format.
type Report struct {
	Version       int    `json:"version"`
	Mode          Mode   `json:"mode"`
	MaxGap        uint32 `json:"max_gap,omitempty"`
	MaxRead       uint32 `json:"max_read,omitempty"`
	OutputBytes   int64  `json:"output_bytes"`
	Chunks        int    `json:"chunks"` // in the output, repeats included
	ContainerSize int64  `json:"container_size"`
	// Fragmentation is the mean number of containers that hold one container's worth of the output.
	Fragmentation float64 `json:"fragmentation_level"`
	// LowerBound holds for any memory. It is each needed container once or, in Ranged
	// mode, the fewest requests that cover the needed chunks and the bytes of those chunks.
	LowerBound Cost     `json:"lower_bound"`
	Results    []Result `json:"results"`
}

// Cost is what is read from the repository.
type Cost struct {
	Reads int64 `json:"reads"`
	Bytes int64 `json:"bytes"`
}

func (c *Cost) add(size uint32) {
	c.Reads++
	c.Bytes += int64(size)
}

func (c Cost) compare(other Cost) int {
	return cmp.Or(cmp.Compare(c.Reads, other.Reads), cmp.Compare(c.Bytes, other.Bytes))
}

// Result is one policy at one budget.
type Result struct {
	Policy string `json:"policy"`
	Memory int64  `json:"memory"`
	Cost
	// LeastReads is a count that no policy can get below with this memory.
	LeastReads int64 `json:"least_reads"`
	// SpeedFactor is the MiB of output for each read.
	SpeedFactor float64 `json:"speed_factor"`
	// SecondsPerGiB is the time that planning took for each GiB of output. For
	// FixOpt it is that of the best shape, without the search.
	SecondsPerGiB float64      `json:"computing_seconds_per_gib"`
	Shape         *cache.Shape `json:"shape,omitempty"` // of FixOpt

	elapsed time.Duration
}

func (r *Report) add(result Result) {
	result.SpeedFactor = r.speedFactor(result.Cost)
	result.SecondsPerGiB = ratio(result.elapsed.Seconds(), float64(r.OutputBytes)/(1<<30))
	r.Results = append(r.Results, result)
}

func (r *Report) speedFactor(c Cost) float64 {
	return ratio(float64(r.OutputBytes)/(1<<20), float64(c.Reads))
}

// ratio is x/y, or 0 for an empty output.
func ratio(x, y float64) float64 {
	if y == 0 {
		return 0
	}
	return x / y
}

// WriteTable writes the report for people to read.
func (r *Report) WriteTable(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "output: %s in %s\n", bytesize.Format(r.OutputBytes), plural.Of(r.Chunks, "chunk"))
	fmt.Fprintf(&text, "fragmentation level: %.2f, with containers of %s\n", r.Fragmentation, bytesize.Format(r.ContainerSize))
	if r.Mode == Ranged {
		limit := "any length"
		if r.MaxRead > 0 {
			limit = "up to " + bytesize.Format(int64(r.MaxRead))
		}
		fmt.Fprintf(&text, "reads: ranges of %s, bridging gaps of up to %s\n\n", limit, bytesize.Format(int64(r.MaxGap)))
	} else {
		text.WriteString("reads: whole containers\n\n")
	}

	rows := "policy\tmemory\treads\tbytes\tover bound\tMiB/read\tms/GiB\n" + r.boundRow("-", r.LowerBound.Reads, bytesize.Format(r.LowerBound.Bytes))
	for i, result := range r.Results {
		memory := bytesize.Format(result.Memory)
		if (i == 0 || result.Memory != r.Results[i-1].Memory) && result.LeastReads > r.LowerBound.Reads {
			rows += r.boundRow(memory, result.LeastReads, "-")
		}
		name := result.Policy
		if s := result.Shape; s != nil {
			name += fmt.Sprintf(" %d/%d/%d", s.Area, s.Cache, s.Window)
		}
		over := 100 * ratio(float64(result.Reads-result.LeastReads), float64(result.LeastReads))
		rows += fmt.Sprintf("%s\t%s\t%d\t%s\t%+.1f%%\t%.2f\t%.1f\n",
			name, memory, result.Reads, bytesize.Format(result.Bytes), over, r.speedFactor(result.Cost), 1000*result.SecondsPerGiB)
	}
	if _, err := io.WriteString(w, text.String()); err != nil {
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	if _, err := io.WriteString(table, rows); err != nil {
		return err
	}
	return table.Flush()
}

func (r *Report) boundRow(memory string, reads int64, bytes string) string {
	return fmt.Sprintf("lower bound\t%s\t%d\t%s\t+0.0%%\t%.2f\t-\n", memory, reads, bytes, r.speedFactor(Cost{Reads: reads}))
}
