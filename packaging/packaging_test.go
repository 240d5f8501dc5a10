//go:build linux

// Package packaging tests what .goreleaser.yaml builds.
package packaging

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

const version = "1.2.3-rc.1"

func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	// dpkg insists on finding the programs in sbin, which a user's path may lack.
	cmd.Env = append(testrepo.Environ(), "RESTIC_PASSWORD="+testrepo.Password, "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// release runs GoReleaser and returns the directory of its files. It builds for this
// machine alone and with the tests' own settings, so that little is compiled again.
func release(t *testing.T) string {
	t.Helper()
	config, err := os.ReadFile("../.goreleaser.yaml")
	testrepo.Must(t, err)
	// GoReleaser archives only what lies in the checkout.
	dist, err := filepath.Abs("../dist")
	testrepo.Must(t, err)
	testrepo.Must(t, os.MkdirAll(dist, 0o755))
	dir, err := os.MkdirTemp(dist, "test-")
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, os.RemoveAll(dir)) })
	for pattern, with := range map[string]string{
		`(?m)^env: .*$`:       "snapshot: {version_template: " + version + "}",
		`targets:(\n +- .*)+`: "targets: [linux_" + runtime.GOARCH + "]",
		`\bdist/`:             "dist/" + filepath.Base(dir) + "/",
	} {
		old := regexp.MustCompile(pattern)
		if !old.Match(config) {
			t.Fatalf("the configuration has no %s", pattern)
		}
		config = old.ReplaceAllLiteral(config, []byte(with))
	}
	path := filepath.Join(dir, "config.yaml")
	testrepo.Must(t, os.WriteFile(path, config, 0o644))
	run(t, "..", "goreleaser", "release", "--snapshot", "--config", path)
	return filepath.Join(dir, "release")
}

// withDocs adds the pages of the manual, below prefix, to the names.
func withDocs(t *testing.T, prefix string, names ...string) []string {
	t.Helper()
	for _, page := range filesUnder(t, "../docs") {
		names = append(names, prefix+"docs/"+page)
	}
	return append(names, prefix+"README.md", prefix+"THIRD-PARTY-LICENSES")
}

func packaged(t *testing.T, zshDir string) []string {
	t.Helper()
	return withDocs(t, "usr/share/doc/restic-rush/",
		"usr/bin/restic-rush",
		"usr/share/doc/restic-rush/copyright",
		"usr/share/man/man1/restic-rush.1.gz",
		"usr/share/bash-completion/completions/restic-rush",
		"usr/share/fish/vendor_completions.d/restic-rush.fish",
		"usr/share/zsh/"+zshDir+"/_restic-rush",
	)
}

func filesUnder(t *testing.T, dir string) (names []string) {
	t.Helper()
	testrepo.Must(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			names = append(names, name)
		}
		return err
	}))
	return names
}

func assertFiles(t *testing.T, got, want []string) {
	t.Helper()
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Errorf("files (-want +got):\n%s", diff)
	}
}

func assertContains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.500s", part, text)
		}
	}
}

func TestRelease(t *testing.T) {
	for _, tool := range []string{"goreleaser", "dpkg", "rpm"} {
		if _, err := exec.LookPath(tool); err != nil && os.Getenv("CI") != "true" {
			t.Skip(tool, "is not installed")
		}
	}
	dist := release(t)
	pkg := filepath.Join(dist, "restic-rush_"+version+"_"+runtime.GOARCH)

	t.Run("the deb installs, restores and is removed", func(t *testing.T) { installDeb(t, pkg+".deb") })
	t.Run("rpm", func(t *testing.T) {
		listing := run(t, "", "rpm", "--dbpath", t.TempDir(), "--query", "--list", "--package", pkg+".rpm")
		assertFiles(t, strings.Fields(strings.ReplaceAll(listing, "/usr/", "usr/")), packaged(t, "site-functions"))
	})
	t.Run("apk", func(t *testing.T) {
		dir := t.TempDir()
		run(t, dir, "tar", "-xzf", pkg+".apk")
		assertFiles(t, filesUnder(t, dir), append(packaged(t, "site-functions"), ".PKGINFO"))
	})
	t.Run("archive", func(t *testing.T) {
		dir, name := t.TempDir(), "restic-rush_"+version+"_linux_"+runtime.GOARCH
		run(t, dir, "tar", "-xzf", filepath.Join(dist, name+".tar.gz"))
		dir = filepath.Join(dir, name)
		assertFiles(t, filesUnder(t, dir), withDocs(t, "", "restic-rush", "restic-rush.1", "LICENSE",
			"completions/restic-rush.bash", "completions/restic-rush.fish", "completions/_restic-rush"))
		assertContains(t, run(t, dir, "./restic-rush", "--version"), "restic-rush "+version+" ")
	})
	t.Run("checksums", func(t *testing.T) {
		assertContains(t, run(t, dist, "sha256sum", "--check", "SHA256SUMS"), ".deb", ".rpm", ".apk", ".tar.gz")
	})
}

// installDeb installs into a root of its own, which leaves this machine's packages alone.
func installDeb(t *testing.T, deb string) {
	root, database := t.TempDir(), t.TempDir()
	dpkg := func(args ...string) string {
		return run(t, "", "dpkg", append([]string{
			"--instdir=" + root, "--admindir=" + database, "--log=" + filepath.Join(database, "log"), "--force-not-root",
			"--path-include=*", // container images leave out manuals
		}, args...)...)
	}
	dpkg("--install", deb)
	// To Debian, a tilde marks a version before the release.
	assertContains(t, dpkg("--status", "restic-rush"), "Status: install ok installed\n", "Version: 1.2.3~rc.1\n")
	assertFiles(t, filesUnder(t, root), packaged(t, "vendor-completions"))
	assertContains(t, run(t, root, "gzip", "-dc", "usr/share/man/man1/restic-rush.1.gz"), ".TH ", "restore")
	assertContains(t, run(t, root, "cat", "usr/share/doc/restic-rush/THIRD-PARTY-LICENSES"),
		"==== Go: LICENSE", "==== github.com/klauspost/compress: LICENSE", "==== github.com/minio/minio-go/v7: NOTICE")

	repo, target := testrepo.New(t), t.TempDir()
	repo.Backup(t, testrepo.Files{"letter": "restored"}.Write(t, t.TempDir()))
	run(t, root, "usr/bin/restic-rush", "-r", repo.Dir, "--cache-dir", t.TempDir(), "restore", "latest", "--target", target)
	if got, err := os.ReadFile(filepath.Join(target, "letter")); string(got) != "restored" {
		t.Errorf("got %q, %v", got, err)
	}

	dpkg("--purge", "restic-rush")
	assertFiles(t, filesUnder(t, root), nil)
}
