package plural

import "testing"

func TestOf(t *testing.T) {
	for want, got := range map[string]string{
		"0 packs": Of(0, "pack"), "1 pack": Of(1, "pack"), "21 damaged chunks": Of(21, "damaged chunk"),
		"1 directory": Of(1, "directory"), "2 directories": Of(2, "directory"), "2 keys": Of(2, "key"),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
