package workload

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const (
	mib    = 1 << 20
	nights = 30
)

// The workloads that restic backs up from this machine's files.
var (
	// Small is the Go installation, /usr/share and /usr/include.
	Small = Workload{"small", fillSmall}
	// Large is 1 GiB of noise and 1 GiB of binaries.
	Large = Workload{"large", fillLarge}
	// Aged is 30 nightly snapshots, tagged n0 to n29, of Go's source and a 512 MiB image, changed a little each night.
	Aged = Workload{"aged", fillAged}
	// Clones is eight nearly equal 256 MiB images, a quarter zeros.
	Clones = Workload{"clones", fillClones}
)

func (r Repo) backup(ctx context.Context, dir string, args ...string) error {
	_, err := r.run(ctx, dir, append([]string{"backup"}, args...)...)
	return err
}

func goRoot(ctx context.Context) (string, error) {
	output, err := exec.CommandContext(ctx, "go", "env", "GOROOT").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOROOT: %w", err)
	}
	return filepath.EvalSymlinks(strings.TrimSpace(string(output)))
}

func fillSmall(ctx context.Context, repo Repo, _ string) error {
	root, err := goRoot(ctx)
	if err != nil {
		return err
	}
	return repo.backup(ctx, "", root, "/usr/share", "/usr/include")
}

func fillLarge(ctx context.Context, repo Repo, source string) error {
	data, err := binaries(1024 * mib)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(source, "system.img"), data, 0o644); err != nil {
		return err
	}
	newRandom().fill(data)
	if err := os.WriteFile(filepath.Join(source, "media.bin"), data, 0o644); err != nil {
		return err
	}
	return repo.backup(ctx, source, ".")
}

func fillAged(ctx context.Context, repo Repo, source string) error {
	root, err := goRoot(ctx)
	if err != nil {
		return err
	}
	image, err := binaries(512 * mib)
	if err != nil {
		return err
	}
	tree := filepath.Join(source, "tree")
	if err := os.CopyFS(tree, os.DirFS(filepath.Join(root, "src"))); err != nil {
		return err
	}
	files, random := regularFiles(tree), newRandom()
	for night := range nights {
		if night > 0 {
			random.scribble(image, 8)
			err = random.appendToSome(files)
		}
		if err := errors.Join(err, os.WriteFile(filepath.Join(source, "db.img"), image, 0o644)); err != nil {
			return err
		}
		if err := repo.backup(ctx, source, "--tag", fmt.Sprint("n", night), "."); err != nil {
			return err
		}
	}
	return nil
}

func fillClones(ctx context.Context, repo Repo, source string) error {
	base, err := binaries(192 * mib)
	if err != nil {
		return err
	}
	image, random := make([]byte, 256*mib), newRandom()
	for i := range 8 {
		clear(image[copy(image, base):])
		random.scribble(image, 4)
		if err := os.WriteFile(filepath.Join(source, fmt.Sprintf("vm%d.img", i)), image, 0o644); err != nil {
			return err
		}
	}
	return repo.backup(ctx, source, ".")
}

// regularFiles passes over what it cannot read.
func regularFiles(dir string) (paths []string) {
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	})
	return paths
}

// binaries returns real, compressible bytes: the files under /usr/lib end to end.
func binaries(size int) ([]byte, error) {
	data := make([]byte, 0, size)
	for _, path := range regularFiles("/usr/lib") {
		content, _ := os.ReadFile(path) // an unreadable file adds nothing
		if data = append(data, content[:min(len(content), size-len(data))]...); len(data) == size {
			return data, nil
		}
	}
	return nil, fmt.Errorf("it needs %d MiB of files under /usr/lib, and this machine has %d", size/mib, len(data)/mib)
}

// random is the same sequence on every run.
type random struct {
	*rand.Rand
	source *rand.ChaCha8
}

func newRandom() random {
	source := rand.NewChaCha8([32]byte{})
	return random{rand.New(source), source}
}

func (r random) fill(data []byte) { _, _ = r.source.Read(data) }

// scribble overwrites some spots, as a database does its pages.
func (r random) scribble(image []byte, spots int) {
	const page = 8192
	for range spots {
		r.fill(image[r.IntN(len(image)-page):][:page])
	}
}

// appendToSome adds a line to 3% of the files.
func (r random) appendToSome(files []string) error {
	for _, i := range r.Perm(len(files))[:len(files)*3/100] {
		file, err := os.OpenFile(files[i], os.O_WRONLY|os.O_APPEND, 0)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(file, "\n// %d\n", r.Uint64())
		if err := errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	return nil
}
