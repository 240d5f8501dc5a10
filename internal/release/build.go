package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"
)

const mainPackage = "./cmd/" + program

// content is what a target's packages hold.
type content struct {
	target  target
	version string
	date    time.Time // of the commit

	binary, notices         []byte
	license, readme, manual []byte
	bash, fish, zsh         []byte
	docs                    []file
}

type builder struct {
	version, work string
	shared        content
}

func output(env []string, name string, args ...string) ([]byte, error) {
	cmd := exec.Command(name, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), os.Stderr
	data, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", cmd, err)
	}
	return data, nil
}

// env overrides every setting of the builder's that would change the program.
func (t target) env() []string {
	return []string{"GOOS=" + t.os, "GOARCH=" + t.arch, "CGO_ENABLED=0", "GOAMD64=v1", "GOARM64=v8.0", "GOFLAGS=-mod=readonly", "GOWORK=off"}
}

func (t target) executable() string {
	if t.os == "windows" {
		return program + ".exe"
	}
	return program
}

func (b *builder) compile(t target) (path string, err error) {
	path = filepath.Join(b.work, t.os+"-"+t.arch, t.executable())
	_, err = output(t.env(), "go", "build", "-trimpath", "-ldflags", "-s -w -X main.version="+b.version, "-o", path, mainPackage)
	return path, err
}

// gatherShared collects what is the same for all targets. The program prints its own manual and completions.
func (b *builder) gatherShared() error {
	var errs []error
	keep := func(data []byte, err error) []byte {
		errs = append(errs, err)
		return data
	}
	c := content{version: b.version, license: keep(os.ReadFile("LICENSE")), readme: keep(os.ReadFile("README.md"))}
	pages, _ := filepath.Glob("docs/*.md")
	for _, page := range pages {
		c.docs = append(c.docs, file{filepath.ToSlash(page), plain, keep(os.ReadFile(page))})
	}
	var seconds int64
	_, err := fmt.Sscan(string(keep(output(nil, "git", "show", "--no-patch", "--no-show-signature", "--format=%ct", "HEAD"))), &seconds)
	if err := errors.Join(append(errs, err)...); err != nil {
		return fmt.Errorf("run this at the top of a git checkout: %w", err)
	}
	c.date = time.Unix(seconds, 0).UTC()

	host, err := b.compile(target{runtime.GOOS, runtime.GOARCH})
	if err != nil {
		return err
	}
	ask := func(args ...string) []byte { return keep(output(nil, host, args...)) }
	c.manual, c.bash, c.fish, c.zsh = ask("man"), ask("completion", "bash"), ask("completion", "fish"), ask("completion", "zsh")
	b.shared = c
	return errors.Join(errs...)
}

func (b *builder) build(t target) (content, error) {
	c := b.shared
	c.target = t
	path, err := b.compile(t)
	if err != nil {
		return c, err
	}
	if c.binary, err = os.ReadFile(path); err != nil {
		return c, err
	}
	c.notices, err = notices(t)
	return c, err
}

var noticeName = regexp.MustCompile(`(?i)^(licen[cs]e|copying|notice)([.-][a-z0-9]+)?(\.txt|\.md)?$`)

// notices joins the licences of all that is linked in, as most of them demand of a binary.
func notices(t target) ([]byte, error) {
	modules, err := output(t.env(), "go", "list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}", mainPackage)
	if err != nil {
		return nil, err
	}
	root, err := output(nil, "go", "env", "GOROOT")
	if err != nil {
		return nil, err
	}
	var text []byte
	for _, line := range slices.Compact(slices.Sorted(strings.Lines("Go " + string(root) + string(modules)))) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		if text, err = appendNotices(text, module, dir); err != nil {
			return nil, err
		}
	}
	return text, nil
}

func appendNotices(text []byte, module, dir string) ([]byte, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool { return e.IsDir() || !noticeName.MatchString(e.Name()) })
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s has no licence file in %s", module, dir)
	}
	for _, entry := range entries {
		notice, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		text = fmt.Appendf(text, "==== %s: %s ====\n\n%s\n", module, entry.Name(), notice)
	}
	return text, nil
}
