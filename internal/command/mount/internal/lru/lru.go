// Package lru orders values by their last use, and adds up their costs. Unlike ristretto it
// never refuses a value, which suits what must be there for the very next request.
package lru

import "container/list"

// List is not safe for concurrent use. The zero value is empty.
type List[K comparable, V any] struct {
	order list.List // of *item, the oldest first
	items map[K]*list.Element
	cost  int64
}

type item[K comparable, V any] struct {
	key   K
	value V
	cost  int64
}

// Cost is that of all values.
func (l *List[K, V]) Cost() int64 { return l.cost }

// Get counts as a use.
func (l *List[K, V]) Get(key K) (value V, ok bool) {
	e, ok := l.items[key]
	if !ok {
		return value, false
	}
	l.order.MoveToBack(e)
	return e.Value.(*item[K, V]).value, true
}

// Put adds or replaces a value, as the newest.
func (l *List[K, V]) Put(key K, value V, cost int64) {
	if l.items == nil {
		l.items = map[K]*list.Element{}
	}
	if e, ok := l.items[key]; ok {
		l.cost -= l.order.Remove(e).(*item[K, V]).cost
	}
	l.items[key] = l.order.PushBack(&item[K, V]{key, value, cost})
	l.cost += cost
}

// Pop removes the oldest value of a list that is not empty.
func (l *List[K, V]) Pop() K {
	oldest := l.order.Remove(l.order.Front()).(*item[K, V])
	delete(l.items, oldest.key)
	l.cost -= oldest.cost
	return oldest.key
}
