package trace

import (
	"errors"
	"io/fs"
	"math/rand/v2"
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Churn says how a set of files changes from one version to the next. Each
// number is a share of the files.
type Churn struct {
	Edited float64 // get a passage replaced for about every 64 KiB
	Moved  float64 // go elsewhere in the backup order, in runs of neighbours
	Copied float64 // appear once more elsewhere, in runs of neighbours
}

// The two histories that the published tables use.
var (
	LowChurn  = Churn{Edited: 0.03, Moved: 0.002, Copied: 0.002}
	HighChurn = Churn{Edited: 0.25, Moved: 0.15, Copied: 0.05}
)

const (
	editSpacing = 64 << 10
	maxPassage  = 2 << 10
	maxRun      = 16 // files moved or copied together
)

// file is a file's content, and its chunks once that content is backed up.
type file struct {
	content []byte
	refs    []uint32
}

// History backs up the regular files of trees, changes them, and backs them up
// again, until there are that many versions. It returns each version's recipe.
// The files are held in memory and never written. Equal arguments give equal recipes.
func History(trees []fs.FS, versions int, churn Churn, seed uint64) ([]*recipe.Recipe, error) {
	files, err := readFiles(trees)
	if err != nil {
		return nil, err
	}
	rng, store := rand.New(rand.NewPCG(seed, 0)), newStore()
	var recipes []*recipe.Recipe
	for version := range versions {
		if version > 0 {
			files = churn.apply(files, rng)
		}
		var refs []uint32
		for i := range files {
			if f := &files[i]; f.refs == nil {
				if f.refs, err = store.add(f.content); err != nil {
					return nil, err
				}
			}
			refs = append(refs, files[i].refs...)
		}
		recipes = append(recipes, store.finishBackup(refs))
	}
	return recipes, nil
}

func readFiles(trees []fs.FS) ([]file, error) {
	var files []file
	for _, tree := range trees {
		err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			content, err := fs.ReadFile(tree, name)
			if len(content) > 0 {
				files = append(files, file{content: content})
			}
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	if len(files) == 0 {
		return nil, errors.New("there is no file with content to back up")
	}
	return files, nil
}

func (c Churn) apply(files []file, rng *rand.Rand) []file {
	count := float64(len(files))
	for left := int(c.Moved * count); left > 0; {
		from, to := pickRun(len(files), left, rng)
		run := slices.Clone(files[from:to])
		files = slices.Delete(files, from, to)
		files = slices.Insert(files, rng.IntN(len(files)+1), run...)
		left -= len(run)
	}
	for left := int(c.Copied * count); left > 0; {
		from, to := pickRun(len(files), left, rng)
		files = slices.Insert(files, rng.IntN(len(files)+1), slices.Clone(files[from:to])...)
		left -= to - from
	}
	for i, f := range files {
		if rng.Float64() < c.Edited {
			files[i] = file{content: edit(f.content, files[rng.IntN(len(files))].content, rng)}
		}
	}
	return files
}

func pickRun(files, limit int, rng *rand.Rand) (from, to int) {
	from = rng.IntN(files)
	return from, min(from+1+rng.IntN(min(limit, maxRun)), files)
}

// edit returns content with one passage in each stretch replaced by one of donor.
func edit(content, donor []byte, rng *rand.Rand) []byte {
	edited := make([]byte, 0, len(content)+maxPassage)
	passage := func(text []byte) (from, to int) {
		from = rng.IntN(len(text))
		return from, min(from+1+rng.IntN(maxPassage), len(text))
	}
	for stretch := range slices.Chunk(content, editSpacing) {
		from, to := passage(stretch)
		donorFrom, donorTo := passage(donor)
		edited = append(append(append(edited, stretch[:from]...), donor[donorFrom:donorTo]...), stretch[to:]...)
	}
	return edited
}
