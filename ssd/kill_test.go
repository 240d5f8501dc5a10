package ssd

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"testing"
	"time"
)

const (
	childDir  = "SSD_TEST_CHILD_DIR"
	childSize = 3 << 20
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(childDir); dir != "" {
		seed, _ := strconv.ParseUint(os.Args[1], 10, 64)
		churn(dir, seed)
	}
	os.Exit(m.Run())
}

// churn runs until it is killed or its parent is gone, and prints a line before
// each run. Any other output is a fault.
func churn(dir string, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 2))
	for {
		if _, err := fmt.Println(); err != nil {
			panic(err)
		}
		s, err := Open(Options{Dir: dir, Size: childSize, Rule: Warm})
		if err != nil {
			panic(err)
		}
		wants := randomWants(rng, childSize)
		if got := consume(s.Expect(wants), wants); got.bad > 0 {
			panic(fmt.Sprintf("%+v", got))
		}
		if err := s.Close(); err != nil {
			panic(err)
		}
	}
}

// startChild returns once the child has begun its nth run. The function kills it.
func startChild(t *testing.T, dir string, seed, runs int) (kill func()) {
	t.Helper()
	self, err := os.Executable()
	check(t, err)
	cmd := exec.Command(self, strconv.Itoa(seed))
	cmd.Env = append(os.Environ(), childDir+"="+dir)
	out, err := cmd.StdoutPipe()
	check(t, err)
	cmd.Stderr = cmd.Stdout
	check(t, cmd.Start())
	lines := bufio.NewScanner(out)
	read := func(n int) {
		for ; n != 0 && lines.Scan(); n-- {
			if lines.Text() != "" {
				t.Errorf("child %d: %s", seed, lines.Text())
			}
		}
	}
	read(runs)
	return func() {
		_ = cmd.Process.Kill() // if it has ended, its output says why
		read(-1)
		_ = cmd.Wait()
	}
}

func TestKilledProcessesLeaveASoundStage(t *testing.T) {
	var w warnings
	o := Options{Dir: t.TempDir(), Size: childSize, Warn: w.add}
	rng := rand.New(rand.NewPCG(3, 3))
	hits := 0
	for round := range 40 {
		kills := []func(){startChild(t, o.Dir, round, 1)}
		if round%4 == 0 {
			kills = append(kills, startChild(t, o.Dir, 100+round, 4))
		}
		for _, kill := range kills {
			time.Sleep(time.Duration(rng.IntN(20000)) * time.Microsecond)
			kill()
		}
		withinSize(t, o)
		got := restore(t, o, randomWants(rng, childSize))
		if hits += got.hits; got.bad > 0 {
			t.Fatalf("round %d: %+v", round, got)
		}
	}
	if hits == 0 || slices.ContainsFunc([]trouble{damaged, cannotRead, cannotWrite, oversize}, func(k trouble) bool { return w.count(k) > 0 }) {
		t.Errorf("%d hits, warnings %q", hits, w.list)
	}
	// The dead must not keep their room.
	o.Rule = Warm
	wants := chunks(5000, 50, 40<<10)
	restore(t, o, wants)
	wantHits(t, o, wants, len(wants))
}
