package main

import (
	"encoding/json"
	"errors"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/planner"
)

// engineFlags tune how data is read. A command offers the groups that apply to it.
type engineFlags struct {
	tuning       session.Tuning
	statsFile    string
	statsWritten bool
	mirrors      mirrorFlags
}

func (f *engineFlags) group() cmdline.Group {
	return cmdline.Group{Title: "Engine flags", OnFailure: f.noteFailure, Flags: append([]cmdline.Flag{
		f.memoryFlag("256M"),
		cmdline.Word(&f.tuning.Policy, "policy", "`name` of the cache policy (default adaptive)", planner.Policies()...).Own(),
		cmdline.String(&f.statsFile, "stats-file", "write times, requests and bytes to a JSON `file`; - for standard output").Own(),
	}, f.mirrors.flags()...)}
}

func (f *engineFlags) memoryFlag(usual string) cmdline.Flag {
	return cmdline.Size(&f.tuning.Memory, "memory", "hold at most this `size` of data in memory (default "+usual+")").Own()
}

func (f *engineFlags) stageGroup() cmdline.Group {
	return cmdline.Group{Title: "Stage flags", Flags: []cmdline.Flag{
		cmdline.String(&f.tuning.StageDir, "stage-dir", "keep fetched data, encrypted, in this `directory` for later runs").Own(),
		cmdline.Size(&f.tuning.StageSize, "stage-size", "the most that the stage may hold, a `size` such as 20G").Own(),
	}}
}

var directIOChoices = []cmdline.Choice[bypass.Mode]{
	{Word: "auto", Value: bypass.Auto},
	{Word: "always", Value: bypass.Always},
	{Word: "never", Value: bypass.Never},
}

func directIOFlag(mode *bypass.Mode) cmdline.Flag {
	return cmdline.OneOf(mode, "direct-io", "`when` to write large files around the page cache (default auto)", directIOChoices).Own()
}

func (f *engineFlags) check() error {
	if f.tuning.StageSize != 0 && f.tuning.StageDir == "" {
		return errors.New("--stage-size needs --stage-dir")
	}
	return f.mirrors.check()
}

// noteFailure writes the stats file of a run that ended before it opened the repository.
func (f *engineFlags) noteFailure(cause error) error {
	if f.statsFile == "" || f.statsWritten {
		return nil
	}
	return f.writeStats(session.Stats{}, cause)
}

func (f *engineFlags) writeStats(stats session.Stats, result error) error {
	f.statsWritten = true
	data, err := json.MarshalIndent(struct {
		session.Stats
		ExitCode int `json:"exit_code"`
	}{stats, exitCodeOf(result)}, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.WriteReport(f.statsFile, append(data, '\n'))
}
