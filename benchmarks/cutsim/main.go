// Command cutsim runs the real cut on modelled snapshots, and says how even it is.
//
//	go run ./benchmarks/cutsim -shards 64 -files 10000000
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
)

// mostShards fit the bits that tell who has downloaded a chunk.
const mostShards = 64

type scenario struct {
	name  string
	build func(s *snapshot, files int)
}

var scenarios = []scenario{
	{"tiny files", (*snapshot).tiny},
	{"a file server", (*snapshot).server},
	{"tiny files, then one image", func(s *snapshot, files int) {
		s.tiny(files - 1)
		s.image(int64(files) * 100 * kib)
	}},
	{"one image", func(s *snapshot, files int) { s.image(int64(files) * mib) }},
	{"16 clones of an image", func(s *snapshot, files int) { s.clones(16, int64(files)*mib/16) }},
}

func main() {
	shards := flag.Int("shards", mostShards, "number of shards")
	files := flag.Int("files", 10_000_000, "number of files; images have a MiB for each")
	seed := flag.Uint64("seed", 1, "seed of the models")
	flag.Parse()
	if err := run(*shards, *files, *seed); err != nil {
		fmt.Fprintln(os.Stderr, "cutsim:", err)
		os.Exit(1)
	}
}

func run(shards, files int, seed uint64) error {
	if shards < 1 || shards > mostShards {
		return fmt.Errorf("-shards must be from 1 to %d", mostShards)
	} else if files < 1000 || files > 100_000_000 {
		return errors.New("-files must be from 1,000 to 100,000,000")
	}
	fmt.Println("| snapshot | files | size | most downloaded | most files | most written | download in all | cut | time to cut |")
	fmt.Println("| --- | --- | --- | --- | --- | --- | --- | --- | --- |")
	for _, sc := range scenarios {
		s := newSnapshot(seed)
		sc.build(s, files)
		r, err := simulate(s, shards)
		if err != nil {
			return err
		}
		mostFiles := "-"
		if len(s.ends) == files {
			mostFiles = fmt.Sprintf("%.3f", r.files)
		}
		fmt.Printf("| %s | %d | %s | %.3f | %s | %.3f | %.3f | %s | %.1f s |\n", sc.name, len(s.ends), bytesize.Format(r.bytes),
			r.download, mostFiles, r.written, r.repeated, bytesize.Format(int64(r.cutBytes)), r.took.Seconds())
	}
	return nil
}

// result is counted exactly, not as the cut estimates it.
type result struct {
	bytes uint64
	// The most that a shard has, over the mean.
	download, files, written float64
	// repeated is what all shards download, over what one machine would.
	repeated float64
	cutBytes int
	took     time.Duration
}

func simulate(s *snapshot, shards int) (r result, err error) {
	for _, chunk := range s.refs {
		r.bytes += uint64(s.Locate(chunk).Size)
	}
	space := scratch.New("", func(warning string) { fmt.Fprintln(os.Stderr, warning) })
	defer space.Close()
	start := time.Now()
	cutter := shard.NewCutter(s, space, catalog.Totals{Dirs: 1, Files: uint64(len(s.ends)), Bytes: r.bytes}, shards)
	for entry := range s.entries() {
		cutter.Add(entry)
	}
	cut := cutter.Cut()
	r.took = time.Since(start)
	r.count(s, cut)
	stored, err := cut.MarshalBinary()
	r.cutBytes = len(stored)
	return r, err
}

func (r *result) count(s *snapshot, cut *shard.Cut) {
	download, files, written := make([]float64, cut.Count()), make([]float64, cut.Count()), make([]float64, cut.Count())
	takers := make([]uint64, len(s.chunks))
	var alone float64
	cursor := cut.Cursor()
	for entry := range s.entries() {
		parts := cursor.Next()
		for part, span := range shard.Spans(s, entry.Content(), parts) {
			i := part.Shard - 1
			files[i] += 1 / float64(len(parts))
			written[i] += float64(span.Bytes)
			for _, chunk := range span.Chunks {
				stored := float64(s.Locate(chunk).Stored)
				if takers[chunk] == 0 {
					alone += stored
				}
				if takers[chunk]&(1<<i) == 0 {
					takers[chunk], download[i] = takers[chunk]|1<<i, download[i]+stored
				}
			}
		}
	}
	r.download, r.files, r.written, r.repeated = peak(download), peak(files), peak(written), sum(download)/alone
}

func peak(values []float64) float64 { return slices.Max(values) * float64(len(values)) / sum(values) }

func sum(values []float64) (total float64) {
	for _, value := range values {
		total += value
	}
	return total
}
