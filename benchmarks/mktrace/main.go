// Command mktrace makes traces for "restic-rush simulate" from real files. It
// backs the files up in memory, changes them, and writes a trace for each version.
//
//	go run ./benchmarks/mktrace -churn high -out traces "$(go env GOROOT)"
package main

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/restic-rush/restic-rush/benchmarks/trace"
	"github.com/restic-rush/restic-rush/internal/base/plural"
)

const maxVersions = 100

func main() {
	churn := flag.String("churn", "low", "how much changes between versions: low or high")
	versions := flag.Int("versions", 6, "number of versions")
	seed := flag.Uint64("seed", 1, "seed of the changes")
	out := flag.String("out", "traces", "directory for the traces, which are named CHURN-VERSION.trace")
	flag.Parse()
	if err := run(flag.Args(), *churn, *versions, *seed, *out); err != nil {
		fmt.Fprintln(os.Stderr, "mktrace:", err)
		os.Exit(1)
	}
}

func run(dirs []string, churnName string, versions int, seed uint64, out string) error {
	churn, ok := map[string]trace.Churn{"low": trace.LowChurn, "high": trace.HighChurn}[churnName]
	switch {
	case !ok:
		return fmt.Errorf("unknown churn %q: choose low or high", churnName)
	case versions < 1 || versions > maxVersions:
		return fmt.Errorf("-versions must be from 1 to %d", maxVersions)
	case len(dirs) == 0:
		return errors.New("name at least one directory of files, after the flags")
	}
	var trees []fs.FS
	for _, dir := range dirs {
		if info, err := os.Stat(dir); err != nil || !info.IsDir() {
			return fmt.Errorf("%q is not a directory that can be read", dir)
		}
		trees = append(trees, os.DirFS(dir))
	}
	recipes, err := trace.History(trees, versions, churn, seed)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return err
	}
	for i, r := range recipes {
		name := filepath.Join(out, fmt.Sprintf("%s-%d.trace", churnName, i+1))
		if err := os.WriteFile(name, trace.Format(r), 0o666); err != nil {
			return err
		}
		fmt.Printf("%s: %s, %d distinct, in %s\n", name, plural.Of(len(r.Refs), "chunk"), len(r.Chunks), plural.Of(len(r.Containers), "container"))
	}
	return nil
}
