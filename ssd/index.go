package ssd

import (
	"hash/maphash"
	"math/bits"
)

// wantIndex finds wants by ID in a fraction of the memory of a map.
type wantIndex struct {
	wants []Want
	seed  maphash.Seed
	slots []int32 // one more than an index into wants; zero is empty
}

func newWantIndex(wants []Want) wantIndex {
	x := wantIndex{wants: wants, seed: maphash.MakeSeed(), slots: make([]int32, 2<<bits.Len(uint(len(wants))))}
	for i := range wants {
		if slot := x.slot(&wants[i].ID); *slot == 0 {
			*slot = int32(i + 1)
		}
	}
	return x
}

func (x *wantIndex) slot(id *ID) *int32 {
	for h := maphash.Bytes(x.seed, id[:]); ; h++ {
		slot := &x.slots[h&uint64(len(x.slots)-1)]
		if *slot == 0 || x.wants[*slot-1].ID == *id {
			return slot
		}
	}
}

// find returns the index of the want with this ID, or noWant.
func (x *wantIndex) find(id *ID) int { return int(*x.slot(id)) - 1 }
