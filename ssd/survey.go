package ssd

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

var (
	repositoryName = regexp.MustCompile(`^[0-9a-f]{64}$`)
	segmentName    = regexp.MustCompile(`^(([0-9a-f]{16})-[0-9]{6,})(\.seg|\.map)$`)
)

// survey is what a stage directory holds.
type survey struct {
	used        int64 // the footprint of everything, and what live claims may add to it
	shelves     []*shelf
	staleClaims []string
	dirs        []string // one for each repository
}

// shelf is a segment as a survey found it.
type shelf struct {
	segment
	dir       string // its repository's directory
	footprint int64
	slots     int64 // in its map
	headed    int   // how many of its two files are long enough for a header
	pinned    bool  // a live batch may read or append to it
	residents []resident
}

// complete is false for a segment that is being made, or whose making or removal was interrupted.
func (s *shelf) complete() bool { return s.headed == 2 }

// takeSurvey measures root. The claims of authors in own pin nothing but their own segments.
// Its result is exact only under the directory's lock.
func takeSurvey(root string, own map[string]bool) (*survey, error) {
	v := &survey{}
	names, err := v.list(root)
	if err != nil {
		return nil, err
	}
	for _, e := range names {
		path := filepath.Join(root, e.Name())
		if !e.IsDir() || !repositoryName.MatchString(e.Name()) {
			v.used += measure(path)
		} else if err := v.addRepository(path, own); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return v, nil
}

func (v *survey) list(dir string) ([]fs.DirEntry, error) {
	info, err := os.Stat(dir)
	if err != nil {
		return nil, err
	}
	v.used += footprint(max(info.Size(), blockSize))
	return os.ReadDir(dir)
}

func (v *survey) addRepository(dir string, own map[string]bool) error {
	// Claims come before sizes, because a batch may finish in between.
	unspent, stale, err := readClaims(dir)
	if err != nil {
		return err
	}
	v.dirs = append(v.dirs, dir)
	v.staleClaims = append(v.staleClaims, stale...)
	busy := false
	for author := range unspent {
		busy = busy || !own[author]
	}
	names, err := v.list(dir)
	if err != nil {
		return err
	}
	var last *shelf // names are sorted, so a segment's two files are adjacent
	for _, e := range names {
		m := segmentName.FindStringSubmatch(e.Name())
		info, err := e.Info()
		if m == nil || err != nil || !info.Mode().IsRegular() {
			v.used += measure(filepath.Join(dir, e.Name()))
			continue
		}
		taken := footprint(info.Size())
		v.used += taken
		_, claimed := unspent[m[2]]
		if claimed {
			unspent[m[2]] -= taken
		}
		if s := segment(filepath.Join(dir, m[1])); last == nil || last.segment != s {
			last = &shelf{segment: s, dir: dir, pinned: busy || claimed}
			v.shelves = append(v.shelves, last)
		}
		last.footprint += taken
		if info.Size() >= recordSize {
			last.headed++
		}
		if m[3] == mapSuffix {
			last.slots = info.Size() / recordSize
		}
	}
	for _, bytes := range unspent {
		v.used += max(bytes, 0)
	}
	return nil
}

// measure returns the footprint of something that is not a segment, as far as it can be seen.
func measure(path string) (total int64) {
	_ = filepath.WalkDir(path, func(_ string, e fs.DirEntry, err error) error {
		if err == nil {
			if info, err := e.Info(); err == nil {
				total += footprint(info.Size())
			}
		}
		return nil
	})
	return total
}
