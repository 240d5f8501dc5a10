package session

import (
	"maps"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// carriedOverhead is about what a map takes for an entry.
const carriedOverhead = 64

// Carry keeps stored chunks in memory from one window to those that need them
// again, for an output that cannot be read back. What comes first gets the room.
type Carry struct {
	neededLater func(repoadapter.Blob) bool

	mu     sync.Mutex
	room   int64
	chunks map[repoadapter.Blob][]byte
}

// NewCarry returns an empty Carry, for transfers that follow one another.
func NewCarry(memory int64, neededLater func(repoadapter.Blob) bool) *Carry {
	return &Carry{neededLater: neededLater, room: memory, chunks: map[repoadapter.Blob][]byte{}}
}

// Sweep lets go of what no later window needs.
func (c *Carry) Sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.chunks, func(blob repoadapter.Blob, stored []byte) bool {
		if c.neededLater(blob) {
			return false
		}
		c.room += int64(len(stored)) + carriedOverhead
		return true
	})
}

// carried is a Carry in front of a plan's stage.
type carried struct {
	engine.Stage
	*Carry
	recipe *repoadapter.Recipe
	had    [][]byte // by chunk, when the plan was made
}

func (c *Carry) before(stage engine.Stage, r *repoadapter.Recipe) *carried {
	c.mu.Lock()
	defer c.mu.Unlock()
	had := make([][]byte, len(r.Blobs))
	for chunk, blob := range r.Blobs {
		if stored := c.chunks[blob]; len(stored) == int(r.Chunks[chunk].Stored) { // It may be another copy.
			had[chunk] = stored
		}
	}
	return &carried{stage, c, r, had}
}

// bytesOf is how much of a recipe an earlier window has needed too, and has left here.
func (c *Carry) bytesOf(r *repoadapter.Recipe) (bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, blob := range r.Blobs {
		bytes += int64(len(c.chunks[blob]))
	}
	return bytes
}

func (c *carried) holds(chunk uint32) bool { return c.had[chunk] != nil }

func (c *carried) Read(chunk int, dst []byte) error {
	if c.had[chunk] == nil {
		return c.Stage.Read(chunk, dst)
	}
	copy(dst, c.had[chunk])
	return nil
}

func (c *carried) Drop(chunk int) {
	c.Stage.Drop(chunk)
	c.mu.Lock()
	defer c.mu.Unlock()
	if stored := c.chunks[c.recipe.Blobs[chunk]]; stored != nil {
		c.room += int64(len(stored)) + carriedOverhead
		delete(c.chunks, c.recipe.Blobs[chunk])
	}
}

func (c *carried) Admits(chunk int) bool {
	return c.neededLater(c.recipe.Blobs[chunk]) || c.Stage.Admits(chunk)
}

func (c *carried) Offer(chunk int, stored []byte) {
	if c.Stage.Admits(chunk) {
		c.Stage.Offer(chunk, stored)
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if blob, size := c.recipe.Blobs[chunk], int64(len(stored))+carriedOverhead; size <= c.room && c.chunks[blob] == nil {
		c.chunks[blob], c.room = slices.Clone(stored), c.room-size
	}
}
