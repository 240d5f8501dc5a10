package shard

import (
	"context"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	bundlesPerShard = 128
	mostBundles     = 1 << 16
	// A bundle takes in repeats until it is this many times its usual size.
	bundleGrowth = 8

	// splitSize is the least size of a file that may be split. Each split has one chunk downloaded twice.
	splitSize = 4 << 20
	// blockSize is how much of such a file stays with its neighbours or joins its repeats as one.
	blockSize = 16 << 20

	// leastSaving is the download for which something leaves its neighbours. It doubles
	// with each detoursPerDoubling that have, which bounds the size of a cut.
	leastSaving        = 4 << 10
	detoursPerDoubling = 1 << 14
	// stepOfDetour is what it counts to go on to the next bundle, as each clone of an image does through all of them.
	stepOfDetour = 1.0 / 16

	inodeBits = 24
)

// Index tells the sizes of a chunk.
type Index interface {
	Locate(repoadapter.Blob) repoadapter.Location
}

// Cutter makes a Cut from a selection's entries.
type Cutter struct {
	index  Index
	count  int
	known  load                                     // of the whole selection, from the start
	total  load                                     // so far
	holder *scratch.Table[repoadapter.Blob, uint32] // the bundle that last downloaded a chunk
	inodes []uint64                                 // a filter of the hard-linked files met

	bundles []bundle // 0 stands for none; the last is being filled
	runs    []run
	entry   uint64
	detours float64
}

// NewCutter expects a selection with these totals, to be cut for count shards.
func NewCutter(index Index, space *scratch.Space, totals catalog.Totals, count int) *Cutter {
	return &Cutter{
		index: index, count: count, holder: scratch.NewTable[repoadapter.Blob, uint32](space),
		known:   load{entries: float64(totals.Entries()), written: float64(totals.Bytes)},
		bundles: make([]bundle, 2), runs: []run{{owner: 1}},
	}
}

// Divide cuts a selection, which takes one pass over its windows.
func Divide(ctx context.Context, selection *catalog.Selection, index Index, space *scratch.Space, count int) (*Cut, error) {
	c := NewCutter(index, space, selection.Totals, count)
	for window, err := range selection.Windows(ctx) {
		if err != nil {
			return nil, err
		}
		for _, entry := range window.All() {
			c.Add(entry)
		}
	}
	return c.Cut(), nil
}

// Add takes the next entry.
func (c *Cutter) Add(entry catalog.Entry) {
	content := entry.Content()
	if inode := entry.Node.Extra.HardLink; inode != nil && c.metBefore(*inode) {
		content = nil
	}
	var size int64
	for _, chunk := range content {
		size += int64(c.index.Locate(chunk).Size)
	}
	if size >= splitSize {
		c.addLarge(content, size)
	} else {
		bundle := c.repeats(content)
		if bundle == 0 {
			bundle = c.open()
		}
		c.assign(0, bundle)
		c.charge(content)
	}
	c.spend(load{entries: 1})
	c.entry++
}

// metBefore errs only by saying yes, which makes a file seem cheaper than it is.
func (c *Cutter) metBefore(inode repoadapter.Inode) bool {
	if c.inodes == nil {
		c.inodes = make([]uint64, 1<<inodeBits/64)
	}
	const golden = 0x9e3779b97f4a7c15
	bit := (inode.Number + inode.Device*golden) * golden >> (64 - inodeBits)
	met := c.inodes[bit/64]&(1<<(bit%64)) != 0
	c.inodes[bit/64] |= 1 << (bit % 64)
	return met
}

// addLarge places a file chunk by chunk. A shard's part starts at the first aligned offset in its first chunk.
func (c *Cutter) addLarge(content []repoadapter.Blob, size int64) {
	var offset int64
	for len(content) > 0 {
		block := c.firstBlock(content)
		content = content[len(block):]
		twin := c.repeats(block)
		for i, chunk := range block {
			if holder := c.holder.Get(chunk); twin != 0 && c.hasRoom(holder) && c.index.Locate(chunk).Stored >= leastSaving {
				twin = holder
			}
			bundle := twin
			if !c.hasRoom(bundle) {
				bundle = c.open()
			}
			if start := (offset + Alignment - 1) / Alignment * Alignment; start < size {
				c.assign(start, bundle)
				if b := &c.bundles[bundle]; start > offset && b.load == (load{}) {
					b.seam = float64(c.index.Locate(chunk).Stored)
				}
			}
			c.charge(block[i : i+1])
			offset += int64(c.index.Locate(chunk).Size)
		}
	}
}

func (c *Cutter) firstBlock(content []repoadapter.Blob) []repoadapter.Blob {
	var size int64
	for i, chunk := range content {
		if size += int64(c.index.Locate(chunk).Size); size >= blockSize {
			return content[:i+1]
		}
	}
	return content
}

// repeats returns the first bundle that has some of these chunks, if bundles with room have most of them.
func (c *Cutter) repeats(chunks []repoadapter.Blob) (bundle uint32) {
	var held, stored int64
	for i, chunk := range chunks {
		if i > 0 && chunk == chunks[i-1] {
			continue
		}
		size := int64(c.index.Locate(chunk).Stored)
		stored += size
		if holder := c.holder.Get(chunk); holder != c.last() && c.hasRoom(holder) {
			if held += size; bundle == 0 {
				bundle = holder
			}
		}
	}
	if 2*held < stored || held < leastSaving<<int(min(c.detours/detoursPerDoubling, 32)) {
		return 0
	}
	return bundle
}

func (c *Cutter) last() uint32 { return uint32(len(c.bundles) - 1) }

// fill tells how full a bundle is. The download is not known ahead, so bundles grow as it does.
func (c *Cutter) fill(bundle uint32) float64 {
	whole := c.known
	whole[downloaded] = c.total[downloaded]
	_, share := c.bundles[bundle].largest(whole.relevant())
	return share * float64(min(bundlesPerShard*c.count, mostBundles))
}

func (c *Cutter) hasRoom(bundle uint32) bool { return bundle != 0 && c.fill(bundle) < bundleGrowth }

// open returns the bundle for what comes next in tree order.
func (c *Cutter) open() uint32 {
	if c.fill(c.last()) >= 1 {
		c.bundles = append(c.bundles, bundle{})
	}
	return c.last()
}

func (c *Cutter) current() *run { return &c.runs[len(c.runs)-1] }

// assign gives all from this offset of the current entry on to a bundle.
func (c *Cutter) assign(offset int64, bundle uint32) {
	switch at := (position{c.entry, offset}); {
	case c.current().owner == bundle:
	case c.current().position == at:
		c.current().owner = bundle
	default:
		if bundle == c.current().owner+1 {
			c.detours += stepOfDetour
		} else if bundle != c.last() {
			c.detours++
		}
		c.runs = append(c.runs, run{at, bundle})
	}
}

// charge adds chunks to the current run's bundle. One that a bundle close by holds is taken to be in the same shard.
func (c *Cutter) charge(chunks []repoadapter.Blob) {
	const closeBy = bundlesPerShard / 8
	bundle := c.current().owner
	for _, chunk := range chunks {
		l := c.index.Locate(chunk)
		cost := load{written: float64(l.Size)}
		if holder := c.holder.Get(chunk); holder == 0 || max(holder, bundle)-min(holder, bundle) > closeBy {
			cost[downloaded] = float64(l.Stored)
			c.holder.Set(chunk, bundle)
		} else if !c.hasRoom(holder) {
			c.holder.Set(chunk, bundle)
		}
		c.spend(cost)
	}
}

func (c *Cutter) spend(l load) {
	c.bundles[c.current().owner].add(l)
	c.total.add(l)
}

// Cut ends the Cutter's use.
func (c *Cutter) Cut() *Cut {
	shards := deal(c.bundles, c.total, c.count)
	for i := range c.runs {
		c.runs[i].owner = uint32(shards[c.runs[i].owner] + 1)
	}
	return &Cut{c.count, slices.CompactFunc(c.runs, func(a, b run) bool { return a.owner == b.owner })}
}
