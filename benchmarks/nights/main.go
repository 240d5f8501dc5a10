// Command nights restores successive nightly snapshots over a modelled link,
// with a stage under SAR's rule, with one under plain LRU, and without one.
//
//	RESTIC_PASSWORD=bench go run ./benchmarks/nights -repo DIR
//
// The snapshots are those tagged n<first> and up. Each way starts with an empty
// stage and metadata cache, and restores every night into an empty directory.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"time"
)

func main() {
	c := config{password: os.Getenv("RESTIC_PASSWORD")}
	flag.StringVar(&c.repo, "repo", "", "`directory` of the repository")
	flag.IntVar(&c.first, "first", 20, "`number` of the first night")
	flag.IntVar(&c.nights, "nights", 10, "`number` of nights")
	flag.Float64Var(&c.share, "share", 0.25, "size of the stage, as a `share` of the last snapshot's stored size")
	flag.DurationVar(&c.link.Latency, "latency", 40*time.Millisecond, "`time` before each reply")
	flag.Float64Var(&c.link.StreamRate, "stream", 25e6, "`bytes` a second of one request")
	flag.Float64Var(&c.link.TotalRate, "link", 1250e6, "`bytes` a second of all requests together")
	flag.Parse()
	if c.repo == "" || c.nights < 1 || c.share <= 0 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	r, err := compare(ctx, c)
	stop()
	if err == nil {
		_, err = fmt.Print(r)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "nights:", err)
		os.Exit(1)
	}
}
