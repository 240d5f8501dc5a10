package cache

// ranking is a max-heap of dense IDs whose scores can be changed in place.
type ranking struct {
	heap  []ranked
	index []uint32 // by ID; never when absent
}

type ranked struct {
	score float64
	id    uint32
}

func newRanking(ids int) *ranking { return &ranking{index: nevers(ids)} }

func (h *ranking) has(id uint32) bool { return h.index[id] != never }

func (h *ranking) top() ranked { return h.heap[0] }

// runnerUp returns the second highest score, or 0 if there is none.
func (h *ranking) runnerUp() (score float64) {
	for _, e := range h.heap[1:min(3, len(h.heap))] {
		score = max(score, e.score)
	}
	return score
}

func (h *ranking) set(id uint32, score float64) {
	if !h.has(id) {
		h.index[id] = uint32(len(h.heap))
		h.heap = append(h.heap, ranked{})
	}
	h.settle(int(h.index[id]), ranked{score, id})
}

func (h *ranking) remove(id uint32) {
	if !h.has(id) {
		return
	}
	at, last := int(h.index[id]), h.heap[len(h.heap)-1]
	h.heap, h.index[id] = h.heap[:len(h.heap)-1], never
	if at < len(h.heap) {
		h.settle(at, last)
	}
}

// settle puts e into the hole at i, moving the hole up or down as needed.
func (h *ranking) settle(i int, e ranked) {
	for i > 0 && h.heap[(i-1)/2].score < e.score {
		h.put(i, h.heap[(i-1)/2])
		i = (i - 1) / 2
	}
	for child := 2*i + 1; child < len(h.heap); child = 2*i + 1 {
		if child+1 < len(h.heap) && h.heap[child+1].score > h.heap[child].score {
			child++
		}
		if h.heap[child].score <= e.score {
			break
		}
		h.put(i, h.heap[child])
		i = child
	}
	h.put(i, e)
}

func (h *ranking) put(i int, e ranked) { h.heap[i], h.index[e.id] = e, uint32(i) }

// staleness is how far a score may have fallen and still count as the highest.
// Each refresh lowers a score by this factor, which bounds their number.
const staleness = 0.9

// best returns the ID that scores about highest now, given that scores only
// fall with time. Its last call of scoreNow is for that ID.
func (h *ranking) best(scoreNow func(id uint32) float64) uint32 {
	for {
		top := h.top()
		score := scoreNow(top.id)
		if score >= top.score*staleness {
			return top.id
		}
		h.set(top.id, score)
	}
}
