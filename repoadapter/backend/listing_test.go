package backend

import "testing"

func TestListingIsBounded(t *testing.T) {
	beats := 0
	ctx := WithProgress(t.Context(), func() { beats++ })
	list := make(Listing, MaxEntries-1, MaxEntries)
	if err := list.Add(ctx, "last", 1); err != nil || beats != 1 {
		t.Errorf("at the limit: error %v, %d notes of progress", err, beats)
	}
	if err := list.Add(ctx, "more", 1); !IsPermanent(err) {
		t.Errorf("past the limit: got %v", err)
	}
}
