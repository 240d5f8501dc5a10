package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func samplePackages(t *testing.T, system string) map[string][]byte {
	t.Helper()
	packages, err := content{
		target: target{system, "amd64"}, version: "1.2.3-rc.1", date: time.Unix(1_700_000_000, 0).UTC(),
		binary: []byte("binary"), notices: []byte("notices"), license: []byte("license"), readme: []byte("readme"), manual: []byte("manual"),
		bash: []byte("bash"), fish: []byte("fish"), zsh: []byte("zsh"), docs: []file{{"docs/a.md", plain, []byte("page")}},
	}.packages()
	testrepo.Must(t, err)
	return packages
}

func TestEachSystemGetsItsPackagesAndAlwaysTheSameBytes(t *testing.T) {
	for system, want := range map[string][]string{
		"linux":   {"restic-rush_1.2.3-rc.1_amd64.deb", "restic-rush_1.2.3-rc.1_linux_amd64.tar.gz"},
		"darwin":  {"restic-rush_1.2.3-rc.1_darwin_amd64.tar.gz"},
		"windows": {"restic-rush_1.2.3-rc.1_windows_amd64.zip"},
	} {
		packages := samplePackages(t, system)
		if got := slices.Sorted(maps.Keys(packages)); !slices.Equal(got, want) {
			t.Errorf("%s gets %q, want %q", system, got, want)
		}
		if !maps.EqualFunc(packages, samplePackages(t, system), bytes.Equal) {
			t.Errorf("two builds for %s differ", system)
		}
	}
}

func TestTheTarballHoldsEverythingInOneDirectory(t *testing.T) {
	const top = "restic-rush_1.2.3-rc.1_freebsd_amd64"
	unzipped, err := gzip.NewReader(bytes.NewReader(samplePackages(t, "freebsd")[top+".tar.gz"]))
	testrepo.Must(t, err)
	var got []string
	for archive := tar.NewReader(unzipped); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		testrepo.Must(t, err)
		data, err := io.ReadAll(archive)
		testrepo.Must(t, err)
		got = append(got, header.FileInfo().Mode().String()[:4]+" "+strings.TrimPrefix(header.Name, top)+" "+string(data))
	}
	want := []string{
		"drwx / ", "-rw- /LICENSE license", "-rw- /README.md readme", "-rw- /THIRD-PARTY-LICENSES notices", "drwx /completions/ ",
		"-rw- /completions/_restic-rush zsh", "-rw- /completions/restic-rush.bash bash", "-rw- /completions/restic-rush.fish fish",
		"drwx /docs/ ", "-rw- /docs/a.md page", "-rwx /restic-rush binary", "-rw- /restic-rush.1 manual",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheZipHoldsAnExe(t *testing.T) {
	const top = "restic-rush_1.2.3-rc.1_windows_amd64"
	data := samplePackages(t, "windows")[top+".zip"]
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	testrepo.Must(t, err)
	if got, err := fs.ReadFile(archive, top+"/restic-rush.exe"); string(got) != "binary" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDpkgReadsThePackage(t *testing.T) {
	if _, err := exec.LookPath("dpkg-deb"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("dpkg-deb is not installed")
	}
	dir := t.TempDir()
	deb := filepath.Join(dir, "p.deb")
	testrepo.Must(t, os.WriteFile(deb, samplePackages(t, "linux")["restic-rush_1.2.3-rc.1_amd64.deb"], 0o644))
	fields, err := exec.Command("dpkg-deb", "--field", deb, "Package", "Version", "Conflicts", "Provides").CombinedOutput()
	if want := "Package: restic-rush\nVersion: 1.2.3~rc.1\n"; string(fields) != want {
		t.Errorf("got %q, %v; want %q", fields, err, want)
	}
	root := filepath.Join(dir, "root")
	testrepo.Must(t, exec.Command("dpkg-deb", "--extract", deb, root).Run())
	if got, err := os.ReadFile(filepath.Join(root, "usr/bin/restic-rush")); string(got) != "binary" {
		t.Errorf("got %q, %v", got, err)
	}
	// Debian's restic owns the same directories, under its own name.
	testrepo.Must(t, fs.WalkDir(os.DirFS(root), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.Contains(path, program) {
			t.Errorf("%s could belong to another package", path)
		}
		return err
	}))
}

func TestBadArgumentsAreRefusedBeforeAnyBuild(t *testing.T) {
	for _, c := range []struct{ version, targets, want string }{
		{"", "all", "give a version"},
		{"1.2.3 -X main.x=y", "all", "give a version"},
		{"v1.2.3", "linux/amd64,plan9/386", `unknown target "plan9/386"`},
	} {
		if err := run(c.version, c.targets, t.TempDir()); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}
