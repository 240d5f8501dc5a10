package cache

import (
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// units is a memory budget in the papers' measure: a number of equal,
// container-sized parts. With two or more, every chunk fits in one.
type units struct {
	count int
	size  int64
}

// maxUnits keeps window lengths, which are multiples of a count, within an int.
const maxUnits = 1 << 24

func unitsOf(r *recipe.Recipe, memory int64) units {
	largest := int64(1)
	for _, c := range r.Chunks {
		largest = max(largest, int64(c.Stored))
	}
	count := max(memory/max(ContainerSize(r), largest), min(memory/largest, 2), 1)
	count = min(count, maxUnits)
	return units{int(count), memory / count}
}

func (u units) bytes(n int) int64 { return int64(n) * u.size }

// ContainerSize returns the size that stands for the papers' fixed container
// size: half of all bytes lie in containers no larger than it.
func ContainerSize(r *recipe.Recipe) int64 {
	var rest int64
	for _, size := range r.Containers {
		rest += int64(size)
	}
	for _, size := range slices.Sorted(slices.Values(r.Containers)) {
		if rest -= 2 * int64(size); rest <= 0 {
			return int64(size)
		}
	}
	return 0
}

// neededBytes returns the stored bytes of each container's members.
func neededBytes(r *recipe.Recipe, m members) []int64 {
	needed := make([]int64, len(r.Containers))
	for _, chunk := range m.chunks {
		needed[r.Chunks[chunk].Container] += int64(r.Chunks[chunk].Stored)
	}
	return needed
}

// footprints returns the room that each container takes in a container cache.
// That is its size, unless a damaged index makes its chunks add up to more.
func footprints(r *recipe.Recipe, m members) []int64 {
	sizes := neededBytes(r, m)
	for container, size := range r.Containers {
		sizes[container] = max(sizes[container], int64(size))
	}
	return sizes
}
