// Package cache holds the policies that decide which chunks wait in memory
// while output is written in order. A policy runs ahead of time on a recipe
// alone and does no I/O. docs/policies.md describes each one.
package cache

import (
	"fmt"
	"math"
	"strings"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Loads is the answer of a policy: for each position, the position of the miss
// whose container load served it. A miss names itself, and the positions of one
// chunk never go back to an earlier load.
//
// A chunk is held from its load to the last position that the load serves it
// at. The stored bytes held at a position never exceed the memory given, except
// that a chunk larger than all of it is held alone, and for that position only.
type Loads []uint32

// Policy decides the container loads for a recipe within memory bytes.
type Policy func(r *recipe.Recipe, memory int64) Loads

// Default is the name of the policy that Adaptive implements.
const Default = "adaptive"

var policies = []struct {
	name   string
	policy Policy
}{
	{Default, func(r *recipe.Recipe, memory int64) Loads { return Adaptive(r, memory, Source{}) }},
	{"alacc", alacc},
	{"faa", forwardAssembly},
	{"dasm", dasm},
	{"lookahead", lookahead},
	{"container-lru", containerLRU},
	{"chunk-lru", chunkLRU},
	{"tinylfu", tinyLFU},
}

// Names lists the policies, the default first.
func Names() []string {
	names := make([]string, len(policies))
	for i, p := range policies {
		names[i] = p.name
	}
	return names
}

// Lookup returns the policy of that name.
func Lookup(name string) (Policy, error) {
	for _, p := range policies {
		if p.name == name {
			return p.policy, nil
		}
	}
	return nil, fmt.Errorf("unknown policy %q: choose one of %s", name, strings.Join(Names(), ", "))
}

// never stands for a position or an index that does not exist.
const never = math.MaxUint32

func nevers(n int) []uint32 {
	s := make([]uint32, n)
	for i := range s {
		s[i] = never
	}
	return s
}

// futureUses returns the first position of each chunk and, for each position,
// the next one with the same chunk.
func futureUses(r *recipe.Recipe) (first, next []uint32) {
	first, next = nevers(len(r.Chunks)), make([]uint32, len(r.Refs))
	for p := len(r.Refs) - 1; p >= 0; p-- {
		next[p], first[r.Refs[p]] = first[r.Refs[p]], uint32(p)
	}
	return first, next
}

// clock measures time in stored bytes consumed before each position, so
// that a thousand tiny files count as a short wait. It rises strictly.
type clock []int64

func storedClock(r *recipe.Recipe) clock {
	c := make(clock, len(r.Refs)+1)
	for p, ref := range r.Refs {
		c[p+1] = c[p] + ticks(r.Chunks[ref])
	}
	return c
}

func ticks(c recipe.Chunk) int64 { return int64(c.Stored) + 1 }

// members lists the referenced chunks of each container, by first use.
type members struct{ start, chunks []uint32 }

func membersOf(r *recipe.Recipe) members {
	seen := make([]bool, len(r.Chunks))
	start := make([]uint32, len(r.Containers)+2)
	order := make([]uint32, 0, len(r.Chunks))
	for _, ref := range r.Refs {
		if !seen[ref] {
			seen[ref] = true
			order = append(order, ref)
			start[r.Chunks[ref].Container+2]++
		}
	}
	for i := 2; i < len(start); i++ {
		start[i] += start[i-1]
	}
	chunks := make([]uint32, len(order))
	for _, chunk := range order {
		at := &start[r.Chunks[chunk].Container+1]
		chunks[*at] = chunk
		*at++
	}
	return members{start, chunks}
}

func (m members) of(container uint32) []uint32 {
	return m.chunks[m.start[container]:m.start[container+1]]
}
