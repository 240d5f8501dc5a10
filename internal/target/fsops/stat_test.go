//go:build unix

package fsops

import (
	"os"
	"path/filepath"
	"testing"
)

func TestAStatWithoutTimesAgreesOnTheRest(t *testing.T) {
	f, err := os.OpenFile(filepath.Join(t.TempDir(), "file"), os.O_CREATE|os.O_WRONLY, 0o640)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = f.Close() }()
	_ = f.Chown(12, 34) // Only root can.
	want, wantErr := FS{}.Fstat(int(f.Fd()))
	got, err := FS{}.FstatWithoutTimes(int(f.Fd()))
	if wantErr != nil || err != nil || got.Identity != want.Identity || got.Mode != want.Mode || got.UID != want.UID || got.GID != want.GID {
		t.Errorf("got %+v and %v, want %+v and %v", got, err, want, wantErr)
	}
}

func TestNoFileIsStampedBeforeTheEarliestStamp(t *testing.T) {
	dir := t.TempDir()
	for range 200 {
		earliest := EarliestStamp()
		f, err := os.CreateTemp(dir, "")
		if err != nil {
			t.Fatal(err)
		}
		s, err := FS{}.Fstat(int(f.Fd()))
		if _ = f.Close(); s.ChangeTime.Nsec == 0 { // The file system may keep whole seconds.
			earliest.Nsec = 0
		}
		if err != nil || earliest.After(s.ChangeTime) {
			t.Fatalf("got %+v and %v, want no earlier than %+v", s.ChangeTime, err, earliest)
		}
	}
}
