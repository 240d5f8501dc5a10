package decide

import (
	"errors"
	"testing"

	"github.com/restic-rush/restic-rush/repoadapter"
)

var (
	then, before, since = Time{Sec: 100, Nsec: 5}, Time{Sec: 100, Nsec: 4}, Time{Sec: 101}
	errLost, errOurs    = errors.New("lost"), errors.New("protected")

	file     = Wanted{Type: repoadapter.File, Size: 7, ModTime: then}
	lostFile = Wanted{Type: repoadapter.File, Size: 7, ModTime: then, Missing: errLost}
	dir      = Wanted{Type: repoadapter.Dir, ModTime: then}
	symlink  = Wanted{Type: repoadapter.Symlink, ModTime: then}
	door     = Wanted{Type: repoadapter.UnknownType, ModTime: then}
)

func TestEntry(t *testing.T) {
	type byMode = [4]Action // always, if-changed, if-newer, never
	for name, c := range map[string]struct {
		want           Wanted
		have           Standing
		delete, verify bool
		actions        byMode
		why            error
	}{
		"no file":               {want: file, actions: byMode{Create, Replace, Replace, Replace}},
		"a like file":           {want: file, have: Standing{Kind: Regular, Size: 7, ModTime: then}, actions: byMode{Compare, SetMetadata, Keep, Keep}},
		"a like file, verified": {want: file, have: Standing{Kind: Regular, Size: 7, ModTime: then}, verify: true, actions: byMode{Compare, Compare, Keep, Keep}},
		"a longer file":         {want: file, have: Standing{Kind: Regular, Size: 8, ModTime: then}, actions: byMode{Compare, Compare, Keep, Keep}},
		"an older file":         {want: file, have: Standing{Kind: Regular, Size: 7, ModTime: before}, actions: byMode{Compare, Compare, Compare, Keep}},
		"a newer file":          {want: file, have: Standing{Kind: Regular, Size: 7, ModTime: since}, actions: byMode{Compare, Compare, Keep, Keep}},
		"an unfinished file":    {want: file, have: Standing{Kind: Regular, Size: 7, ModTime: then, Unfinished: true}, actions: byMode{Compare, Compare, Compare, Compare}},
		"a FIFO for a file":     {want: file, have: Standing{Kind: Special}, actions: byMode{Replace, Replace, Replace, Keep}},
		"an empty directory":    {want: file, have: Standing{Kind: Directory}, actions: byMode{Displace, Displace, Displace, Keep}},
		"a full directory":      {want: file, have: Standing{Kind: Directory, Full: true}, actions: byMode{Conflict, Conflict, Conflict, Keep}, why: ErrDirInTheWay},
		"one to delete":         {want: file, have: Standing{Kind: Directory, Full: true}, delete: true, actions: byMode{Displace, Displace, Displace, Keep}},
		"a protected file":      {want: file, have: Standing{Kind: Regular, Protected: errOurs}, actions: byMode{Conflict, Conflict, Conflict, Keep}, why: errOurs},
		"another entry":         {want: file, have: Standing{Kind: Regular, Collides: true}, why: ErrCollision},
		"a lost file":           {want: lostFile, have: Standing{Kind: Regular, ModTime: since}, actions: byMode{Conflict, Conflict, Keep, Keep}, why: errLost},
		"an unknown type":       {want: door, why: ErrUnknownType},
		"no directory":          {want: dir, actions: byMode{Create, Create, Create, Create}},
		"a newer directory":     {want: dir, have: Standing{Kind: Directory, ModTime: since}, actions: byMode{SetMetadata, SetMetadata, SetMetadata, SetMetadata}},
		"a protected directory": {want: dir, have: Standing{Kind: Directory, Protected: errOurs}, why: errOurs},
		"a file for one":        {want: dir, have: Standing{Kind: Regular}, actions: byMode{SetAside, SetAside, SetAside, Conflict}, why: ErrKept},
		"a newer link for one":  {want: dir, have: Standing{Kind: Special, ModTime: since}, actions: byMode{SetAside, SetAside, Conflict, Conflict}, why: ErrKept},
		"no link":               {want: symlink, actions: byMode{Create, Replace, Replace, Replace}},
		"the same link":         {want: symlink, have: Standing{Kind: Special, SameLink: true}, actions: byMode{SetMetadata, SetMetadata, SetMetadata, Keep}},
		"another link":          {want: symlink, have: Standing{Kind: Special}, actions: byMode{Replace, Replace, Replace, Keep}},
		"a file for a link":     {want: symlink, have: Standing{Kind: Regular}, actions: byMode{Displace, Displace, Displace, Keep}},
	} {
		for mode, want := range c.actions {
			var why error
			if want == Conflict {
				why = c.why
			}
			if got, err := Entry(c.want, c.have, Policy{Overwrite(mode), c.delete, c.verify}); got != want || !errors.Is(err, why) {
				t.Errorf("%s, mode %d: action %d (%v), want %d (%v)", name, mode, got, err, want, why)
			}
		}
	}
}

func TestContent(t *testing.T) {
	for c, want := range map[Compared]Action{
		{Equal: true, Names: 1, OwnNames: 1}:                    SetMetadata,
		{Equal: true, Names: 3, OwnNames: 3}:                    SetMetadata,
		{Equal: true, Names: 3, OwnNames: 2, Presentable: true}: Keep,
		{Equal: true, Names: 3, OwnNames: 2, Writable: true}:    Replace,
		{Names: 1, OwnNames: 1, Writable: true}:                 Patch,
		{Names: 1, OwnNames: 1}:                                 Replace,
		{Names: 2, OwnNames: 2, Writable: true}:                 Replace,
	} {
		if got := Content(c); got != want {
			t.Errorf("%+v: action %d, want %d", c, got, want)
		}
	}
}

func TestLink(t *testing.T) {
	for _, c := range []struct {
		first         Action
		taken, linked bool
		want          Action
	}{
		{Create, false, false, Create}, {Replace, false, false, Create}, {Compare, true, true, Keep},
		{Compare, true, false, Replace}, {SetMetadata, true, false, Replace}, {Displace, true, false, Displace},
	} {
		if got := Link(c.first, c.taken, c.linked); got != c.want {
			t.Errorf("%+v: action %d", c, got)
		}
	}
}

func TestExtra(t *testing.T) {
	for _, c := range []struct {
		stray Stray
		lost  bool
		want  Action
		why   error
	}{
		{Stray{Selected: true}, false, Remove, nil},
		{Stray{Selected: true}, true, Keep, nil},
		{Stray{Mounted: true}, false, Keep, nil},
		{Stray{Selected: true, Protected: true}, false, Keep, nil},
		{Stray{Selected: true, Mounted: true}, false, Conflict, ErrMounted},
		{Stray{Selected: true, Subvolume: true}, false, Conflict, ErrSubvolume},
	} {
		if got, err := Extra(c.stray, c.lost); got != c.want || !errors.Is(err, c.why) {
			t.Errorf("%+v: action %d, %v", c, got, err)
		}
	}
}
