package ui

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/base/progress"
)

const nasty = "/a\n\x1b[2J\u009b\xff é"

// restore plays a short restore, with one status, on a clock of its own.
func restore(t *testing.T, o Options) (stdout, stderr string) {
	t.Helper()
	var out, errOut bytes.Buffer
	o.Stdout, o.Stderr, o.Command = &out, &errOut, "restore"
	synctest.Test(t, func(t *testing.T) {
		d := New(t.Context(), o)
		d.Infof("restoring to %s", "x\ty")
		c := d.Counters()
		c.FilesTotal.Store(4)
		c.FilesDone.Store(3)
		c.FilesSkipped.Store(1)
		c.BytesTotal.Store(4096)
		c.BytesDone.Store(1024)
		d.Phase(progress.Transfer, 0)
		time.Sleep(150 * time.Millisecond)
		d.Item(progress.FileUpdated, nasty, 1024)
		d.Item(progress.Deleted, "/old", 0)
		d.Error("/bad\r", errors.New("one\ntwo"))
		d.Summary()
		time.Sleep(time.Second)
		d.Close()
	})
	return out.String(), errOut.String()
}

const (
	textInfo    = "restoring to x\\ty\n"
	textStatus  = "[0:00] 25.00%  3 files/dirs 1.000 KiB, total 4 files/dirs 4.000 KiB, skipped 1 files/dirs 0 B\n"
	textItems   = "updated   /a\\n\\x1b[2J\\u009b\\xff é with size 1.000 KiB\ndeleted   /old\n"
	textError   = "ignoring error for /bad\\r: one\\ntwo\n"
	textSummary = "Summary: Restored 3 / 4 files/dirs (1.000 KiB / 4.000 KiB) in 0:00, skipped 1 files/dirs 0 B\n"

	jsonTotals = `"total_files":4,"files_restored":3,"files_skipped":1,"total_bytes":4096,"bytes_restored":1024}` + "\n"
	jsonStatus = `{"message_type":"status","percent_done":0.25,` + jsonTotals
	jsonItems  = `{"message_type":"verbose_status","action":"updated","item":"/a\n\u001b[2J\u009b\ufffd é","size":1024}` + "\n" +
		`{"message_type":"verbose_status","action":"deleted","item":"/old","size":0}` + "\n"
	jsonError   = `{"message_type":"error","error":{"message":"one\ntwo"},"during":"restore","item":"/bad\r"}` + "\n"
	jsonSummary = `{"message_type":"summary",` + jsonTotals
)

func TestMessagesInAPipe(t *testing.T) {
	for name, c := range map[string]struct {
		options             Options
		fps, stdout, stderr string
	}{
		"plain":      {Options{}, "", textInfo + textSummary, textError},
		"quiet":      {Options{Verbosity: Quiet}, "", textSummary, textError},
		"every item": {Options{Verbosity: EveryItem}, "", textInfo + textItems + textSummary, textError},
		"fps":        {Options{}, "50", textInfo + textStatus + textSummary, textError},
		"bad fps":    {Options{}, "NaN", textInfo + textSummary, textError},
		"data":       {Options{StdoutIsData: true}, "", "", textInfo + textError + textSummary},
		"JSON":       {Options{JSON: true, Verbosity: EveryItem}, "", jsonStatus + jsonItems + jsonSummary, jsonError},
		"quiet JSON": {Options{JSON: true, Verbosity: Quiet}, "", jsonSummary, jsonError},
		"slow JSON":  {Options{JSON: true}, "1e-300", jsonSummary, jsonError},
	} {
		t.Run(name, func(t *testing.T) {
			t.Setenv("RESTIC_PROGRESS_FPS", c.fps)
			stdout, stderr := restore(t, c.options)
			if diff := cmp.Diff([]string{c.stdout, c.stderr}, []string{stdout, stderr}); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestAnInterruptedDisplayGivesUpOnAStalledReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer func() { _ = reader.Close() }()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		d := New(ctx, Options{Stdout: writer, Stderr: writer, Verbosity: EveryItem})
		start := time.Now()
		for range 100 * queued {
			d.Item(progress.FileRestored, "/file", 1)
		}
		d.Close()
		if got := time.Since(start); got != time.Minute+patience {
			t.Errorf("gave up after %v", got)
		}
	})
}

func TestLinesScrollAboveTheStatus(t *testing.T) {
	var terminal bytes.Buffer
	s := newScreen(t.Context(), nil)
	s.setStatus(&terminal, "status")
	s.flush()
	s.print(&terminal, "line")
	s.flush()
	s.setStatus(&terminal, "")
	s.close()
	if got, want := terminal.String(), "status"+eraseLine+"line\nstatus"+eraseLine; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestGaugeFitsEveryWidth(t *testing.T) {
	g := gauge{seconds: 3725, done: 3 << 29, total: 6 << 30, files: "1200/53000 files", rate: 250 << 20}
	if got, want := g.line(80), "[1:02:05] [###---------]  25%  1200/53000 files  1.5G/6.0G  250M/s  ETA 0:19"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	for width := range 200 {
		if line := g.line(width); len(line) >= max(width, 1) {
			t.Errorf("width %d: %q", width, line)
		}
	}
}

func TestSpeedFollowsTheLastSeconds(t *testing.T) {
	var s speedometer
	var rate float64
	for second := range uint64(60) {
		rate = s.observe(time.Unix(int64(second), 0), 1000*min(second, 30)+10*second)
	}
	if rate != 10 {
		t.Errorf("got %v a second, want 10", rate)
	}
}

func TestFatalLeavesNoRoomForForgedLines(t *testing.T) {
	var stderr strings.Builder
	Fatal(&stderr, "Fatal: a\x07\nSummary: fine\n")
	if got, want := stderr.String(), "Fatal: a\\a\n  Summary: fine\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func FuzzEscape(f *testing.F) {
	f.Add(nasty)
	f.Add("\u202egpj.exe \ufffd 日本")
	f.Fuzz(func(t *testing.T, text string) {
		got := Escape(text)
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) || strings.Contains(got, "\u202e") || Escape(got) != got {
			t.Fatalf("%q is shown as %q", text, got)
		}
	})
}

func TestTheStatusCountsNoFilesWhereThereAreOnlyChunks(t *testing.T) {
	d := New(t.Context(), Options{Stdout: io.Discard, Stderr: io.Discard, StdoutIsData: true})
	d.Close()
	d.Counters().BytesTotal.Store(4096)
	d.Counters().BytesDone.Store(1024)
	d.Phase(progress.Transfer, 0)
	for _, line := range []string{d.liveLine(100), d.statusLine()} {
		if strings.Contains(line, "files") || !strings.Contains(line, "25%") {
			t.Error(line)
		}
	}
}
