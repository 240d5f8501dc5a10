package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestSARGetsHitsWhereLRUGetsNone(t *testing.T) {
	repo, files := testrepo.New(t), testrepo.Files{}
	for i := range 100 {
		files[fmt.Sprintf("%03d", i)] = string(testrepo.Noise(byte(i), 80<<10))
	}
	for night := range 3 {
		files["log"] += "another night\n"
		repo.Backup(t, files.Write(t, t.TempDir()), "--tag", fmt.Sprint("n", night))
	}
	r, err := compare(t.Context(), config{repo: repo.Dir, password: testrepo.Password, nights: 3, share: 0.5})
	testrepo.Must(t, err)
	for night := 1; night < 3; night++ {
		sar, lru, none := r.ways[0].nights[night].bytes, r.ways[1].nights[night].bytes, r.ways[2].nights[night].bytes
		if sar > r.stored*3/4 || lru < r.stored*99/100 || none < r.stored*99/100 {
			t.Errorf("night %d:\n%s", night, r)
		}
	}
	if text := r.String(); !strings.Contains(text, fmt.Sprintf("total  | %8d", r.ways[0].total().requests)) {
		t.Errorf("no totals in:\n%s", text)
	}
}
