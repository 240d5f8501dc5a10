package drill

import (
	"fmt"
	"os"
	"slices"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Damage that any drill finds is due in every sampled drill of the repository, whatever its selection.
// It goes from one to the other as the suspects of the DamageFiles.

func (d *drill) newRotation() *rotation {
	return &rotation{index: d.index, blind: d.session.Repo.Blind}
}

// eachDamageFile saves what visit has changed. Trouble costs a warning, as the drill can judge its own share without these files.
func (d *drill) eachDamageFile(visit func(known *rotation)) {
	if d.DamageFiles == nil {
		return
	}
	for _, path := range d.DamageFiles(d.session) {
		known := d.newRotation()
		var err error
		if _, absent := os.Stat(path); absent == nil {
			_, err = known.load(path)
		}
		if err == nil {
			before := slices.Clone(known.suspects)
			if visit(known); !slices.Equal(before, known.suspects) {
				err = known.save(path)
			}
		}
		if err != nil {
			d.session.Reporter.Warn(fmt.Sprintf("damage is not passed on between drills: %v", err))
		}
	}
}

// inheritSuspects adds those of other drills.
func (d *drill) inheritSuspects(r *rotation) {
	d.eachDamageFile(func(known *rotation) { r.suspects = append(r.suspects, known.suspects...) })
	slices.Sort(r.suspects)
	r.suspects = slices.Compact(r.suspects)
}

// acquit takes back the suspects that have been read and passed, unless the stage may have answered for them.
func (d *drill) acquit(read []repoadapter.Blob) {
	if d.session.Stage != nil {
		return
	}
	isSuspect := d.inDamagedPack()
	passed := slices.DeleteFunc(slices.Clone(read), isSuspect)
	d.eachDamageFile(func(known *rotation) { known.keepUnreadSuspects(passed) })
}

// passOnDamage makes suspects of all chunks in the packs that gave a bad one, however the drill ended.
func (d *drill) passOnDamage() {
	if d.index == nil || len(d.session.Damage()) == 0 {
		return
	}
	isSuspect := d.inDamagedPack()
	var chunks []repoadapter.Blob
	for b := range d.index.DataBlobs() {
		if isSuspect(b) {
			chunks = append(chunks, b)
		}
	}
	d.eachDamageFile(func(known *rotation) { known.suspect(chunks, isSuspect) })
}
