//go:build linux && !386 && !arm

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

func TestMountDownloadsLittleAndOnce(t *testing.T) {
	t.Parallel()
	const count, size, imageSize = 600, 8 * kib, 12 * mib
	files := testrepo.Files{"vm0": noise(1, imageSize), "vm1": noise(1, imageSize)}
	for i := range count {
		files[fmt.Sprintf("tree/%d/%d", i%12, i)] = fmt.Sprint(i) + noise(byte(i), size)
	}
	repo, _ := backedUp(t, files)
	server := slownet.New(repo.Dir, slownet.Model{})
	m := on(t, repo).over(t, server).mount(t)
	costs := func(what string, requests, bytes int64, work func()) {
		server.Reset()
		if work(); server.Counts().PackReads > requests || server.Counts().PackBytes > bytes {
			t.Errorf("%s took %+v, want at most %d reads of %d bytes", what, server.Counts(), requests, bytes)
		}
	}
	read := func(name string) func() {
		return func() { assertHolds(t, m.latest, testrepo.Files{name: files[name]}) }
	}
	mustRun(t, "find", m.latest)
	costs("one file", 1, size+kib, read("tree/5/5"))
	costs("tar", count/2, count*size*3/2, func() { mustRun(t, "tar", "cf", t.TempDir()+"/tar", "-C", m.latest, "tree") })
	costs("an image", 40, imageSize*9/8, read("vm0"))
	costs("its clone", 0, 0, read("vm1"))
	costs("the snapshot at another path", 0, 0, func() { mustRun(t, "sh", "-c", `diff -r "$0"/ids/* "$1"`, m.point, m.latest) })
}

func TestMountWaitsOutAnOutage(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"f": noise(1, 10*kib)}
	repo, _ := backedUp(t, files)
	var down atomic.Bool
	server := slownet.New(repo.Dir, slownet.Model{Script: func(file backend.File, _ int) slownet.Fault {
		if file.Kind == backend.Pack && down.Load() {
			return slownet.Drop
		}
		return slownet.None
	}})
	m := on(t, repo).over(t, server).mount(t)
	mustRun(t, "ls", m.latest)
	down.Store(true)
	var output strings.Builder
	patient, impatient := exec.Command("cat", m.latest+"f"), exec.Command("dd", "if="+m.latest+"f") // dd handles the signal.
	patient.Stdout = &output
	testrepo.Must(t, impatient.Start())
	eventually(t, "failed reads", func() bool { return server.Counts().Faults > 1 })
	testrepo.Must(t, impatient.Process.Signal(os.Interrupt))
	if _ = impatient.Wait(); impatient.ProcessState.Exited() {
		t.Errorf("the interrupted reader ended with %v", impatient.ProcessState)
	}
	// Only now, since the kernel lets no handled signal end a wait for a page that another reader has asked for.
	faults := server.Counts().Faults
	testrepo.Must(t, patient.Start())
	eventually(t, "more failed reads", func() bool { return server.Counts().Faults > faults+1 })
	down.Store(false)
	if err := patient.Wait(); err != nil || output.String() != files["f"] {
		t.Errorf("the patient reader got %d bytes and %v", output.Len(), err)
	}
}

func TestMountReadsFillsAndWarmsTheStage(t *testing.T) {
	t.Parallel()
	read := testrepo.Files{"read": noise(1, 3*mib)}
	files := testrepo.Files{"read": read["read"], "dir/large": noise(2, 5*mib), "dir/small": "small"}
	repo, _ := backedUp(t, files)
	server := slownet.New(repo.Dir, slownet.Model{})
	rush, stage := on(t, repo).over(t, server), []string{"--stage-dir", t.TempDir(), "--stage-size", "64M"}

	m := rush.mount(t, stage...)
	assertHolds(t, m.latest, read)
	m.stop(t, os.Interrupt)

	server.Reset()
	m = rush.mount(t, append(stage, "--warm", "latest")...).says(t, "The stage now holds all of snapshot")
	assertHolds(t, m.latest, files)
	if got := server.Counts().PackBytes; got < 5*mib || got > 5*mib+64*kib {
		t.Errorf("warming and reading fetched %d bytes, want just the 5 MiB that were not staged", got)
	}
	m.stop(t, os.Interrupt)

	server.Reset()
	rush.restore(t, t.TempDir(), stage...).exits(t, 0)
	if got := server.Counts().PackBytes; got > 64*kib {
		t.Errorf("a restore from that stage fetched %d bytes", got)
	}
	assertHolds(t, rush.mount(t, "--stage-dir", t.TempDir(), "--stage-size", "1M", "--warm", "latest").says(t, "raise --stage-size").latest, files)
}
