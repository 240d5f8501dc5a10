package cache

// queue keeps dense IDs from oldest to newest, and sums their sizes.
type queue struct {
	links []link // by ID; the last one joins the two ends
	bytes int64
}

type link struct {
	older, newer uint32 // newer is never when the ID is absent
	size         int64
}

func newQueue(ids int) *queue {
	q := &queue{links: make([]link, ids+1)}
	for i := range ids {
		q.links[i].newer = never
	}
	q.links[ids] = link{older: uint32(ids), newer: uint32(ids)}
	return q
}

func (q *queue) ends() uint32 { return uint32(len(q.links) - 1) }

func (q *queue) has(id uint32) bool { return q.links[id].newer != never }

func (q *queue) empty() bool { return q.links[q.ends()].newer == q.ends() }

// push makes id the newest, whether it was present or not.
func (q *queue) push(id uint32, size int64) {
	q.remove(id)
	newest := q.links[q.ends()].older
	q.links[id] = link{older: newest, newer: q.ends(), size: size}
	q.links[newest].newer, q.links[q.ends()].older = id, id
	q.bytes += size
}

func (q *queue) remove(id uint32) {
	if l := q.links[id]; q.has(id) {
		q.links[l.older].newer, q.links[l.newer].older = l.newer, l.older
		q.links[id].newer = never
		q.bytes -= l.size
	}
}

// trim drops the oldest until at most limit bytes, or nothing, is left.
func (q *queue) trim(limit int64) {
	for q.bytes > limit && !q.empty() {
		q.remove(q.links[q.ends()].newer)
	}
}

// admit pushes id at the expense of the oldest, unless it alone exceeds limit.
func (q *queue) admit(id uint32, size, limit int64) {
	if size <= limit {
		q.push(id, size)
		q.trim(limit)
	}
}
