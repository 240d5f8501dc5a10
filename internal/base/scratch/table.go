package scratch

import "unsafe"

const (
	pageBits = 16
	// sparseBytes is how much a table with scattered keys may spend on pages before it has many of them.
	sparseBytes = 1 << 20
	sparseKeys  = 1 << 15
)

// Table has a number for each key, zero at first. It is made for dense keys, and
// stays cheap for a few scattered ones. Get is safe for concurrent use while nothing is Set.
type Table[K ~uint32, V Number] struct {
	space  *Space
	pages  [][]V
	sparse map[K]V // the keys past the first pages, while they are few
}

// NewTable returns an empty table.
func NewTable[K ~uint32, V Number](space *Space) *Table[K, V] {
	return &Table[K, V]{space: space, sparse: map[K]V{}}
}

// Get returns the key's number.
func (t *Table[K, V]) Get(key K) V {
	if page := int(key >> pageBits); page < len(t.pages) && t.pages[page] != nil {
		return t.pages[page][key&(1<<pageBits-1)]
	}
	return t.sparse[key]
}

// Set changes the key's number.
func (t *Table[K, V]) Set(key K, value V) {
	size := int(unsafe.Sizeof(value))
	if t.sparse != nil && uint64(key) >= uint64(sparseBytes/size) {
		if t.sparse[key] = value; len(t.sparse) > sparseKeys {
			sparse := t.sparse
			t.sparse = nil
			for key, value := range sparse {
				t.Set(key, value)
			}
		}
		return
	}
	page := int(key >> pageBits)
	if page >= len(t.pages) {
		t.pages = append(t.pages, make([][]V, page+1-len(t.pages))...)
	}
	if t.pages[page] == nil {
		t.pages[page] = Make[V](t.space, 1<<pageBits)
	}
	t.pages[page][key&(1<<pageBits-1)] = value
}

// Clear sets every number to zero, and keeps the room.
func (t *Table[K, V]) Clear() {
	clear(t.sparse)
	for _, page := range t.pages {
		clear(page)
	}
}
