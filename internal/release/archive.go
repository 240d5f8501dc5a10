package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

const plain, executable fs.FileMode = 0o644, 0o755

type file struct {
	name string
	mode fs.FileMode
	data []byte
}

// packages returns the target's packages by file name.
func (c content) packages() (packages map[string][]byte, err error) {
	name := fmt.Sprintf("%s_%s_%s_%s", program, c.version, c.target.os, c.target.arch)
	files := under(name, append(c.documents(),
		file{c.target.executable(), executable, c.binary},
		file{"LICENSE", plain, c.license},
		file{program + ".1", plain, c.manual},
		file{"completions/" + program + ".bash", plain, c.bash},
		file{"completions/" + program + ".fish", plain, c.fish},
		file{"completions/_" + program, plain, c.zsh},
	))
	packages = map[string][]byte{}
	if c.target.os == "windows" {
		packages[name+".zip"], err = zipped(files, c.date)
	} else {
		packages[name+".tar.gz"], err = tarball(files, c.date)
	}
	if err == nil && c.target.os == "linux" {
		packages[fmt.Sprintf("%s_%s_%s.deb", program, c.version, c.target.arch)], err = c.deb()
	}
	return packages, err
}

func (c content) documents() []file {
	return append(slices.Clone(c.docs), file{"README.md", plain, c.readme}, file{"THIRD-PARTY-LICENSES", plain, c.notices})
}

func under(dir string, files []file) []file {
	files = slices.Clone(files)
	for i := range files {
		files[i].name = dir + "/" + files[i].name
	}
	return files
}

// withParents adds the directories, and sorts so that each comes before its content.
func withParents(files []file) []file {
	all := slices.Clone(files)
	for _, f := range files {
		for dir, _ := path.Split(f.name); dir != ""; dir, _ = path.Split(strings.TrimSuffix(dir, "/")) {
			all = append(all, file{name: dir, mode: fs.ModeDir | executable})
		}
	}
	slices.SortFunc(all, func(a, b file) int { return strings.Compare(a.name, b.name) })
	return slices.CompactFunc(all, func(a, b file) bool { return a.name == b.name })
}

func tarball(files []file, date time.Time) ([]byte, error) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, f := range withParents(files) {
		// The type follows from the name's last slash. dpkg reads GNU's format, but not PAX.
		header := tar.Header{
			Name: f.name, Mode: int64(f.mode.Perm()), Size: int64(len(f.data)), ModTime: date,
			Uname: "root", Gname: "root", Format: tar.FormatGNU,
		}
		if err := w.WriteHeader(&header); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return gzipped(archive.Bytes())
}

func gzipped(data []byte) ([]byte, error) {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(data)
	err = errors.Join(err, w.Close())
	return out.Bytes(), err
}

func zipped(files []file, date time.Time) ([]byte, error) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, f := range withParents(files) {
		header := zip.FileHeader{Name: f.name, Method: zip.Deflate, Modified: date}
		header.SetMode(f.mode)
		entry, err := w.CreateHeader(&header)
		if err != nil {
			return nil, err
		}
		if _, err := entry.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := w.Close()
	return archive.Bytes(), err
}
