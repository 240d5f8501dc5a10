package ui

import (
	"fmt"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
)

// totals are the counters at one moment, with restic's names for them.
type totals struct {
	Seconds      uint64 `json:"seconds_elapsed,omitempty"`
	FilesTotal   uint64 `json:"total_files,omitempty"`
	FilesDone    uint64 `json:"files_restored,omitempty"`
	FilesSkipped uint64 `json:"files_skipped,omitempty"`
	FilesDeleted uint64 `json:"files_deleted,omitempty"`
	BytesTotal   uint64 `json:"total_bytes,omitempty"`
	BytesDone    uint64 `json:"bytes_restored,omitempty"`
	BytesSkipped uint64 `json:"bytes_skipped,omitempty"`
}

func (d *Display) totals() totals {
	c := &d.counters
	return totals{
		Seconds:      uint64(time.Since(d.status.started) / time.Second),
		FilesDone:    c.FilesDone.Load(),
		FilesTotal:   c.FilesTotal.Load(),
		FilesSkipped: c.FilesSkipped.Load(),
		FilesDeleted: c.FilesDeleted.Load(),
		BytesDone:    c.BytesDone.Load(),
		BytesTotal:   c.BytesTotal.Load(),
		BytesSkipped: c.BytesSkipped.Load(),
	}
}

func (t totals) statusLine() string {
	percent := ""
	if t.BytesTotal > 0 {
		percent = fmt.Sprintf("%.2f%%", 100*fraction(t.BytesDone, t.BytesTotal))
	}
	return fmt.Sprintf("[%s] %s  %d files/dirs %s, total %d files/dirs %s%s", clock(t.Seconds), percent,
		t.FilesDone, bytesize.Format(t.BytesDone), t.FilesTotal, bytesize.Format(t.BytesTotal), t.others())
}

func (t totals) summaryLine() string {
	files, size := fmt.Sprint(t.FilesTotal), bytesize.Format(t.BytesTotal)
	if t.FilesDone != t.FilesTotal || t.BytesDone != t.BytesTotal {
		files, size = fmt.Sprint(t.FilesDone, " / ", files), bytesize.Format(t.BytesDone)+" / "+size
	}
	return fmt.Sprintf("Summary: Restored %s files/dirs (%s) in %s%s", files, size, clock(t.Seconds), t.others())
}

func (t totals) others() string {
	text := ""
	if t.FilesSkipped > 0 {
		text = fmt.Sprintf(", skipped %d files/dirs %s", t.FilesSkipped, bytesize.Format(t.BytesSkipped))
	}
	if t.FilesDeleted > 0 {
		text += fmt.Sprintf(", deleted %d files/dirs", t.FilesDeleted)
	}
	return text
}

func fraction(done, total uint64) float64 { return min(float64(done)/float64(total), 1) }

func clock(seconds uint64) string {
	if seconds < 3600 {
		return fmt.Sprintf("%d:%02d", seconds/60, seconds%60)
	}
	return fmt.Sprintf("%d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
}
