//go:build unix

package main

import (
	"time"

	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
)

// distantStore is an object store in another region.
var distantStore = slownet.Model{Latency: 40 * time.Millisecond, StreamRate: 25e6, TotalRate: 1250e6}

// narrowLink is one that restic fills.
var narrowLink = slownet.Model{Latency: 20 * time.Millisecond, TotalRate: 12.5e6}

const tunedConnections = "32"

// A testCase is one job, on the latest snapshot of a workload.
type testCase struct {
	group, name string
	workload    workload.Workload
	dump        string // the path to dump; empty for a restore
	reader      string // a shell command to run in a mount, in place of a restore
	include     string
	over        string // the tag of a snapshot that is in the target beforehand
	link        bool
	narrow      bool // the link is narrowLink
	tuned       bool // restic gets more connections; restic-rush never gets a flag
}

func (c testCase) hasFloor() bool { return c.group == "local" && c.over == "" }

// A scaling is a case at two sizes, one a tenth of the other.
type scaling struct {
	name    string
	build   func(size int) workload.Workload
	size    int
	include string
}

var (
	manyFiles  = scaling{name: "1,000,000 small files", build: workload.ManyFiles, size: 1_000_000}
	wide       = scaling{name: "200,000 entries in one directory", build: workload.WideDirectory, size: 200_000}
	manyChunks = scaling{name: "one file among 2,000,000 chunks", build: workload.ManyChunks, size: 2_000_000, include: workload.FirstFile}
	hugeFile   = scaling{name: "one file of 20 GiB", build: workload.HugeFile, size: 20 << 10}
	scalings   = []scaling{manyFiles, wide, manyChunks, hugeFile}
)

func (s scaling) tenth() testCase {
	return testCase{group: "scale", name: s.name + ", a tenth", workload: s.build(s.size / 10), include: s.include}
}

func (s scaling) full() testCase {
	return testCase{group: "scale", name: s.name + ", full", workload: s.build(s.size), include: s.include}
}

func allCases() []testCase {
	small, large, aged := workload.Small, workload.Large, workload.Aged
	cases := []testCase{
		{group: "local", name: "small", workload: small},
		{group: "local", name: "large", workload: large},
		{group: "local", name: "aged", workload: aged},
		{group: "local", name: "clones", workload: workload.Clones},
		{group: "local", name: "one file of small", workload: small, include: "/usr/include/stdio.h"},
		{group: "local", name: "aged, over last night's tree", workload: aged, over: "n28"},
		{group: "link", name: "small, link", workload: small, link: true},
		{group: "link", name: "large, link", workload: large, link: true},
		{group: "link", name: "large, link, restic tuned", workload: large, link: true, tuned: true},
		{group: "link", name: "aged, link", workload: aged, link: true},
		{group: "link", name: "aged, link, restic tuned", workload: aged, link: true, tuned: true},
		{group: "link", name: "aged, narrow link", workload: aged, link: true, narrow: true},
		{group: "dump", name: "dump all of small", workload: small, dump: "/"},
		{group: "dump", name: "dump 1 GiB of large", workload: large, dump: "/system.img"},
		{group: "dump", name: "dump 1 GiB of large, link", workload: large, dump: "/system.img", link: true},
		{group: "dump", name: "dump a folder of aged, link, restic tuned", workload: aged, dump: "/tree/net", link: true, tuned: true},
	}
	for _, s := range scalings {
		cases = append(cases, s.tenth(), s.full())
	}
	return append(cases, mountCases()...)
}
