package ssd

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"path/filepath"
)

// Peek tells which of the wants a stage has for a repository. Unlike Expect it
// locks and changes nothing, and counts no use. A missing or empty dir has none.
func Peek(dir string, repository ID, wants []Want) (has []bool, err error) {
	has = make([]bool, len(wants))
	if _, err := readMarker(dir); errors.Is(err, fs.ErrNotExist) {
		return has, nil
	} else if err != nil && !errors.Is(err, errDamaged) {
		return nil, err
	}
	v, err := takeSurvey(dir, nil)
	if err != nil {
		return nil, err
	}
	index := newWantIndex(wants)
	var m mapScanner
	for _, sh := range v.shelves {
		if filepath.Base(sh.dir) != hex.EncodeToString(repository[:]) {
			continue
		}
		// A segment that cannot be read holds nothing of use.
		_ = m.scan(sh.segment, func(_ uint32, e *entry) verdict {
			if i := index.find(&e.id); i != noWant && wants[i].Stored == e.stored {
				has[i] = true
			}
			return leave
		})
	}
	return has, nil
}
