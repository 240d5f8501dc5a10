package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/pkg/profile"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
)

var profileKinds = [...]struct {
	name, file string
	mode       func(*profile.Profile)
}{
	{"cpu", "cpu.pprof", profile.CPUProfile},
	{"mem", "mem.pprof", profile.MemProfile},
	{"block", "block.pprof", profile.BlockProfile},
	{"trace", "trace.out", profile.TraceProfile},
}

// profileFlags hold a directory for each of profileKinds.
type profileFlags [len(profileKinds)]string

func (f *profileFlags) group() cmdline.Group {
	group := cmdline.Group{Title: "Profiling flags (one at a time)"}
	for i, kind := range profileKinds {
		group.Flags = append(group.Flags, cmdline.String(&f[i], kind.name+"-profile", "write "+kind.file+" to a `directory`").Own())
	}
	return group
}

func (f *profileFlags) start() (stop func(), err error) {
	chosen := -1
	for i, dir := range f {
		if dir != "" && chosen >= 0 {
			return nil, errors.New("only one profile can be taken at a time")
		} else if dir != "" {
			chosen = i
		}
	}
	if chosen < 0 {
		return func() {}, nil
	}
	kind, dir := profileKinds[chosen], f[chosen]
	// The library would answer an unwritable directory by exiting.
	if err = os.MkdirAll(dir, 0o777); err == nil {
		err = os.WriteFile(filepath.Join(dir, kind.file), nil, 0o666)
	}
	if err != nil {
		return nil, fmt.Errorf("--%s-profile: %w", kind.name, err)
	}
	return profile.Start(kind.mode, profile.ProfilePath(dir), profile.Quiet, profile.NoShutdownHook).Stop, nil
}
