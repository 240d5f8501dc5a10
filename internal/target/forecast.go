//go:build unix

package target

import (
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// forecast keeps the totals near those of the whole selection, though each window counts its own when it knows them.
type forecast struct {
	counters *progress.Counters
	sharers  uint64 // the runs that the work is spread over, or 0 if others have done it

	entries, bytes uint64 // that later windows hold
}

// set has the totals include this run's likely share of what later windows hold.
func (f *forecast) set(entries, bytes uint64) {
	if f.sharers == 0 {
		return
	}
	f.counters.FilesTotal.Add(entries/f.sharers - f.entries/f.sharers)
	f.counters.BytesTotal.Add(bytes/f.sharers - f.bytes/f.sharers)
	f.entries, f.bytes = entries, bytes
}

// arrive takes a window out of the forecast. A recorded size may be wrong, so the last one takes all that is left.
func (f *forecast) arrive(window *catalog.Window) {
	if window.Last || f.sharers == 0 {
		f.set(0, 0)
		return
	}
	entries, bytes := f.entries, f.bytes
	for _, entry := range window.All() {
		if entries--; entry.Node.Type == repoadapter.File && entry.Node.Extra.Missing == nil {
			bytes -= min(bytes, entry.Node.Size)
		}
	}
	f.set(entries, bytes)
}
