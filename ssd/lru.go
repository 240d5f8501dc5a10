package ssd

import (
	"cmp"
	"slices"
)

// lastUse is when a resident was used before this batch.
type lastUse struct {
	shelf         *shelf
	index         int
	run, position uint32
}

// replayLRU plays the wants, in order, through an LRU cache with the stage's
// contents. A chunk that would be evicted before its turn is no hit. Worth
// becomes recency.
func (p *plan) replayLRU() {
	slices.SortFunc(p.lastUses, func(a, b lastUse) int {
		return cmp.Or(cmp.Compare(a.run, b.run), cmp.Compare(a.position, b.position))
	})
	var queue []*resident // least recently used first
	room := p.movableRoom()
	for i, u := range p.lastUses {
		if r := &u.shelf.residents[u.index]; !u.shelf.pinned && r.worth > 0 {
			r.worth = float32(i+1) / float32(len(p.lastUses)+1)
			queue = append(queue, r)
			room -= load(r.stored)
		}
	}
	for i, w := range p.wants {
		if p.states[i] != found {
			room -= load(w.Stored)
		}
		for ; room < 0 && len(queue) > 0; queue = queue[1:] {
			r := queue[0]
			if r.want != noWant && int(r.want) <= i {
				continue // a hit has moved it to the other end
			}
			room += load(r.stored)
			if r.want != noWant {
				p.move(r.want, place{})
			}
			r.want, r.worth = noWant, 0
		}
	}
	p.eachMovable(func(r *resident) {
		if r.want != noWant {
			r.worth = priceless
		}
	})
}
