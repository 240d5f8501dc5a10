package trial

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pkg/xattr"
)

// ErrDiffer is wrapped when an output is not like the reference.
var ErrDiffer = errors.New("the outputs differ")

// Reference holds a description of the first output that it sees, a line for each
// entry, so that only one output need exist at a time.
type Reference struct {
	// File is where the description is kept.
	File     string
	recorded bool
}

// Check records the first tree that it is given, and compares later ones with it:
// names, types, content, modes, owners, modification times, hard links and extended
// attributes. It adds the permissions that it needs to read the tree.
func (r *Reference) Check(ctx context.Context, root string) error {
	if r.recorded {
		return r.compare(ctx, root)
	}
	r.recorded = true
	file, err := os.Create(r.File)
	if err != nil {
		return err
	}
	lines := bufio.NewWriter(file)
	err = survey(ctx, root, func(line string) error {
		_, err := lines.WriteString(line + "\n")
		return err
	})
	return errors.Join(err, lines.Flush(), file.Close())
}

func (r *Reference) compare(ctx context.Context, root string) error {
	file, err := os.Open(r.File)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	lines := bufio.NewReader(file)
	expect := func(got string) error {
		want, err := lines.ReadString('\n')
		if errors.Is(err, io.EOF) {
			want = noMore
		} else if err != nil {
			return err
		}
		if want = strings.TrimSuffix(want, "\n"); got != want {
			return fmt.Errorf("%w: the first has\n%s\nwhere this has\n%s", ErrDiffer, want, got)
		}
		return nil
	}
	if err := survey(ctx, root, expect); err != nil {
		return err
	}
	return expect(noMore)
}

const noMore = "nothing more"

type inode struct {
	number        uint64
	shared        bool
	owner, device string
}

type surveyor struct {
	ctx        context.Context
	firstNames map[uint64]string
	buffer     []byte
}

// survey describes everything below root, in lexical order.
func survey(ctx context.Context, root string, emit func(line string) error) error {
	s := surveyor{ctx, map[uint64]string{}, make([]byte, 256<<10)}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == root {
			return err
		} else if err := ctx.Err(); err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		line, err := s.describe(path, strings.TrimPrefix(path, root), info)
		if err != nil {
			return err
		}
		return emit(line)
	})
}

func (s *surveyor) describe(path, name string, info fs.FileInfo) (string, error) {
	node, mode := inodeOf(info), info.Mode()
	if node.shared && mode.IsRegular() {
		if first, seen := s.firstNames[node.number]; seen {
			return fmt.Sprintf("%q is a hard link to %q", name, first), nil
		}
		s.firstNames[node.number] = name
	}
	content, err := "", makeReadable(path, mode)
	switch {
	case err != nil:
	case mode.IsRegular():
		content, err = s.hash(path)
	case mode&fs.ModeSymlink != 0:
		content, err = os.Readlink(path)
	case mode&fs.ModeDevice != 0:
		content = node.device
	}
	if err != nil {
		return "", err
	}
	attributes, err := xattrs(path)
	const layout = "2006-01-02T15:04:05.999999999Z"
	return fmt.Sprintf("%q %v %s %s %q%s", name, mode, node.owner, info.ModTime().UTC().Format(layout), content, attributes), err
}

func makeReadable(path string, mode fs.FileMode) error {
	switch {
	case mode.IsDir() && mode&0o500 != 0o500:
		return os.Chmod(path, mode|0o500)
	case mode.IsRegular() && mode&0o400 == 0:
		return os.Chmod(path, mode|0o400)
	}
	return nil
}

func (s *surveyor) hash(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = file.Close() }()
	sum := sha256.New()
	for s.ctx.Err() == nil {
		n, err := file.Read(s.buffer)
		sum.Write(s.buffer[:n])
		if errors.Is(err, io.EOF) {
			return fmt.Sprintf("%x", sum.Sum(nil)), nil
		} else if err != nil {
			return "", err
		}
	}
	return "", s.ctx.Err()
}

func xattrs(path string) (string, error) {
	// A file system without extended attributes has none to compare.
	names, _ := xattr.LList(path)
	slices.Sort(names)
	var text strings.Builder
	for _, name := range names {
		value, err := xattr.LGet(path, name)
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&text, " %q=%q", name, value)
	}
	return text.String(), nil
}
