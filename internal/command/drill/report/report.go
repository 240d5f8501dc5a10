// Package report holds the result of a drill, and writes it as text, JSON, JUnit
// XML and a Prometheus textfile.
package report

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"
)

// formatVersion rises when a field of the JSON changes its meaning or goes.
const formatVersion = 1

// Kind is a way for a drill to fail.
type Kind string

// The kinds of failure.
const (
	Damage      Kind = "damage"
	Unreachable Kind = "unreachable"
	Error       Kind = "error" // anything else that stopped the drill
	Mismatch    Kind = "mismatch"
	Command     Kind = "command"
	Stale       Kind = "stale"
	Small       Kind = "small"
	Slow        Kind = "slow"
)

// kinds has the gravest first.
var kinds = []Kind{Damage, Unreachable, Error, Mismatch, Small, Command, Stale, Slow}

// Report is the result of one drill. docs/json.md explains the fields.
type Report struct {
	Version    int       `json:"version"`
	Name       string    `json:"name"`
	Passed     bool      `json:"passed"`
	ExitCode   int       `json:"exit_code"`
	Repository string    `json:"repository_id,omitempty"`
	Started    time.Time `json:"started"`
	Seconds    float64   `json:"seconds"`
	// RecoverySeconds is 0 if the drill did not get far enough to tell.
	RecoverySeconds float64 `json:"recovery_seconds,omitempty"`

	Snapshots []Snapshot `json:"snapshots"`
	// Of the chunks that were checked, as stored.
	RepositoryBytes int64 `json:"bytes_from_repository"`
	StageBytes      int64 `json:"bytes_from_stage"`
	DownloadBytes   int64 `json:"download_bytes"`
	Packs           int   `json:"packs"`

	// Mirrors were asked about the affected files, and about nothing else.
	Mirrors []string `json:"mirrors,omitempty"`

	// Shard is set, like "2/8", in the report of one shard's part. Shards is set in that of a whole job.
	Shard  string `json:"shard,omitempty"`
	Shards int    `json:"shards,omitempty"`
	// JobComplete is set in both, and is true if every shard has passed.
	JobComplete *bool `json:"job_complete,omitempty"`

	Sample *Sample `json:"sample,omitempty"`
	// Checked lists the kinds of failure that were looked for to the end.
	Checked  []Kind     `json:"checked"`
	Problems []*Problem `json:"problems"`
}

// Snapshot is one of those that were drilled.
type Snapshot struct {
	ID    string    `json:"id"`
	Time  time.Time `json:"time"`
	Host  string    `json:"hostname"`
	Paths []string  `json:"paths"`
	Tags  []string  `json:"tags,omitempty"`
	Files int       `json:"files"`
	Bytes uint64    `json:"bytes"`
}

// Sample gives shares of the stored data, from 0 to 1.
type Sample struct {
	Checked float64 `json:"checked"`
	Covered float64 `json:"covered"` // in this rotation, this run included
	// NoState is set if no earlier run had left a state. Night after night, it means that the state is not kept.
	NoState bool `json:"no_state,omitempty"`
}

// Problem is one reason why a drill failed.
type Problem struct {
	Kind    Kind     `json:"kind"`
	Message string   `json:"message"`
	Pack    string   `json:"pack,omitempty"`
	Files   []File   `json:"files,omitempty"`
	Repair  []string `json:"repair,omitempty"` // commands, in order
	// LastResort is the command that gives up the lost data, if a repair and a new backup do not bring it back.
	LastResort string `json:"last_resort,omitempty"`
	Output     string `json:"output,omitempty"` // the last of what a failed command wrote
	// Stopped is set for the error that ended the drill.
	Stopped bool `json:"-"`
}

// File is an affected file, or a directory with all in it.
type File struct {
	Snapshot string `json:"snapshot"`
	Path     string `json:"path"`
	// Mirrored is set if a restore with the mirrors gets all of it.
	Mirrored bool `json:"covered_by_mirror,omitempty"`
}

// New starts the clock.
func New(name string) *Report {
	return &Report{Version: formatVersion, Name: name, Started: time.Now(), Snapshots: []Snapshot{}, Checked: []Kind{}, Problems: []*Problem{}}
}

// Add notes a problem, which may still be changed.
func (r *Report) Add(kind Kind, message string) *Problem {
	p := &Problem{Kind: kind, Message: message}
	r.Problems = append(r.Problems, p)
	return p
}

// Conclude stops the clock, and puts the gravest problem first.
func (r *Report) Conclude() {
	r.Seconds, r.Passed = time.Since(r.Started).Seconds(), len(r.Problems) == 0
	if r.Shard != "" || r.Shards > 0 {
		r.JobComplete = new(r.Shards > 0 && r.Passed)
	}
	slices.SortStableFunc(r.Problems, func(a, b *Problem) int {
		return cmp.Or(slices.Index(kinds, a.Kind)-slices.Index(kinds, b.Kind), cmp.Compare(a.Pack, b.Pack))
	})
	for _, p := range r.Problems {
		slices.SortFunc(p.Files, func(a, b File) int {
			return cmp.Or(cmp.Compare(a.Snapshot, b.Snapshot), cmp.Compare(a.Path, b.Path))
		})
		p.Files = slices.Compact(p.Files)
	}
}

// WasStopped tells whether an error ended the drill early.
func (r *Report) WasStopped() bool {
	return slices.ContainsFunc(r.Problems, func(p *Problem) bool { return p.Stopped })
}

func (r *Report) problems(kind Kind) (found []*Problem) {
	for _, p := range r.Problems {
		if p.Kind == kind {
			found = append(found, p)
		}
	}
	return found
}

// JSON is one line.
func (r *Report) JSON() ([]byte, error) {
	data, err := json.Marshal(r)
	return append(data, '\n'), err
}
