package planner

import (
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Cut says where one read ends and the next begins. Its fields are those of Options.
type Cut struct{ MaxGap, MaxRead uint32 }

// Cut returns the one that the schedule was made for.
func (s *Schedule) Cut() Cut { return s.cut }

// Apply deals the deliveries of consecutive reads out to new ones, in the same order.
// It suits reads of which no chunk has to wait. Those from the stage stay as they are.
func (c Cut) Apply(r *recipe.Recipe, reads []Read) []Read {
	o := Options{MaxGap: c.MaxGap, MaxRead: c.MaxRead}
	var out []Read
	s := span{container: Staged}
	for _, read := range reads {
		if read.Container == Staged {
			out, s = append(out, read), span{container: Staged}
			continue
		}
		for _, d := range read.Deliveries {
			if chunk := r.Chunks[d.Chunk]; !s.extend(chunk, &o) {
				s = spanOf(chunk)
				out = append(out, Read{Container: s.container, Offset: s.offset, Due: read.Due})
			}
			last := &out[len(out)-1]
			last.Length, last.Deliveries = s.length, append(last.Deliveries, d)
		}
	}
	return out
}

// Early returns the read with all its positions written on arrival.
func (r Read) Early() Read {
	r.Deliveries = slices.Clone(r.Deliveries)
	for i, d := range r.Deliveries {
		r.Deliveries[i] = Delivery{Chunk: d.Chunk, Now: slices.Concat(d.Later, d.Now)}
	}
	return r
}
