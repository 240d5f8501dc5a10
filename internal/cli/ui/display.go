// Package ui shows a command's progress, messages and errors, as text or as
// restic's JSON messages. Whatever comes from a repository is escaped.
package ui

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/progress"
)

// Verbosity is how much a Display says. Errors and the summary always show.
type Verbosity int

// The levels of -q, no flag, -v and -vv.
const (
	Quiet Verbosity = iota - 1
	Normal
	Verbose
	EveryItem
)

// Options configure a Display.
type Options struct {
	Stdout, Stderr io.Writer
	JSON           bool
	Verbosity      Verbosity
	// Command is what JSON errors give as "during".
	Command string
	// StdoutIsData moves progress and messages to Stderr, and leaves Stdout to Data.
	StdoutIsData bool
	// StatusRequests, if set, each bring one status, even from a quiet Display.
	StatusRequests <-chan os.Signal
	// OnClosedPipe, if set, is called when nobody reads an output any more.
	OnClosedPipe func()
}

// Display is a progress.Reporter for people and scripts.
type Display struct {
	options  Options
	counters progress.Counters
	screen   *screen
	// messages is the stream for everything but errors and data.
	messages io.Writer
	stop     func()

	mu     sync.Mutex
	status status
}

// New starts a Display, which must be closed. Once ctx has ended, it no longer
// waits for a reader that does not read.
func New(ctx context.Context, o Options) *Display {
	if o.OnClosedPipe == nil {
		o.OnClosedPipe = func() {}
	}
	d := &Display{options: o, messages: o.Stdout, screen: newScreen(ctx, o.OnClosedPipe)}
	if o.StdoutIsData {
		d.messages = o.Stderr
	}
	d.startStatus()
	return d
}

// Close erases the live status and writes what is pending.
func (d *Display) Close() {
	d.stop()
	d.screen.setStatus(d.messages, "")
	d.screen.close()
}

// Counters returns the live totals.
func (d *Display) Counters() *progress.Counters { return &d.counters }

// WantsItems tells whether Item shows anything.
func (d *Display) WantsItems() bool { return d.options.Verbosity >= EveryItem }

var actionWords = map[progress.Action]string{
	progress.FileRestored:  "restored",
	progress.FileUpdated:   "updated",
	progress.Unchanged:     "unchanged",
	progress.OtherRestored: "restored",
	progress.Deleted:       "deleted",
}

// Item tells what happened to one item, under -vv.
func (d *Display) Item(action progress.Action, path string, size uint64) {
	word := actionWords[action]
	switch {
	case !d.WantsItems():
	case d.options.JSON:
		d.screen.print(d.messages, encode(itemMessage{"verbose_status", word, path, size}))
	case action == progress.OtherRestored || action == progress.Deleted:
		d.screen.print(d.messages, fmt.Sprintf("%-9s %s", word, Escape(path)))
	default:
		d.screen.print(d.messages, fmt.Sprintf("%-9s %s with size %s", word, Escape(path), bytesize.Format(size)))
	}
}

// Error reports an item that is not as asked.
func (d *Display) Error(path string, err error) {
	if d.options.JSON {
		d.screen.print(d.options.Stderr, encode(errorMessage{"error", errorText{err.Error()}, d.options.Command, path}))
	} else {
		d.screen.print(d.options.Stderr, Escape(fmt.Sprintf("ignoring error for %s: %v", path, err)))
	}
}

// Warn writes to standard error.
func (d *Display) Warn(message string) {
	if d.options.JSON {
		d.screen.print(d.options.Stderr, encode(warningMessage{"warning", message}))
	} else {
		d.screen.print(d.options.Stderr, "Warning: "+Escape(message))
	}
}

// Caution is Warn, unless the Display is quiet.
func (d *Display) Caution(message string) {
	if d.options.Verbosity > Quiet {
		d.Warn(message)
	}
}

// Note writes one line, unless the Display is quiet or in JSON.
func (d *Display) Note(message string) { d.Infof("%s", message) }

// Infof writes one line, unless the Display is quiet or in JSON.
func (d *Display) Infof(format string, args ...any) {
	if d.options.Verbosity >= Normal && !d.options.JSON {
		d.screen.print(d.messages, Escape(fmt.Sprintf(format, args...)))
	}
}

// Summary ends a restore's status lines with its totals.
func (d *Display) Summary() { d.summarise(nil) }

// ShardSummary is Summary for one shard of a job. The verdict says in words whether the job is complete.
func (d *Display) ShardSummary(shard string, complete bool, verdict string) {
	if d.summarise(&shardResult{shard, complete}); !d.options.JSON {
		d.screen.print(d.messages, Escape(verdict))
	}
}

func (d *Display) summarise(shard *shardResult) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status.summarised = true
	d.screen.setStatus(d.messages, "")
	t := d.totals()
	if d.options.JSON {
		d.screen.print(d.messages, encode(summaryMessage{"summary", t, shard}))
	} else {
		d.screen.print(d.messages, t.summaryLine())
	}
}

// Pause hides the live status until resume is called, to make room for a prompt
// or another program's output.
func (d *Display) Pause() (resume func()) {
	d.addPauses(1)
	d.screen.setStatus(d.messages, "")
	d.screen.flush()
	return func() { d.addPauses(-1) }
}

func (d *Display) addPauses(n int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.status.pauses += n
}

// Data returns standard output for a command's data or report, which it does not
// escape. On a terminal the live status ends with the first write.
func (d *Display) Data() io.Writer { return &dataWriter{display: d} }

type dataWriter struct {
	display *Display
	first   sync.Once
}

func (w *dataWriter) Write(data []byte) (int, error) {
	o := &w.display.options
	w.first.Do(func() {
		if _, isTerminal := terminalFile(o.Stdout); isTerminal {
			w.display.Pause()
		}
	})
	n, err := o.Stdout.Write(data)
	if isClosedPipe(err) {
		o.OnClosedPipe()
	}
	return n, err
}

// Fatal writes the error that ends the program as text. Lines after the first
// are indented, so that no name can pose as a message.
func Fatal(stderr io.Writer, message string) {
	_, _ = fmt.Fprintln(stderr, escapeLines(message))
}

// FatalJSON writes the error that ends the program as an exit_error message.
func FatalJSON(stderr io.Writer, exitCode int, message string) {
	_, _ = fmt.Fprintln(stderr, encode(exitMessage{"exit_error", exitCode, message}))
}
