package dump

import (
	"archive/zip"
	"fmt"
	"hash/crc32"
	"io"
	"math"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	jobsPerWorker = 2
	// zipWorkerMemory is a compressor, and the input and output of its jobs.
	zipWorkerMemory = 1<<20 + jobsPerWorker*2*jobBytes
	// directorySearch is further than a reader looks back for an archive's directory.
	directorySearch = 80 << 10
	zip64Version    = 45
)

// zipWorkers keeps compression within a quarter of the memory.
func zipWorkers(memory int64) int {
	return int(max(1, min(memory/4/zipWorkerMemory, int64(machine.Cores()))))
}

// zipEncoder cuts the members into jobs of equal size, which are compressed side
// by side and written in order. So small members share a job, and a large one has many.
type zipEncoder struct {
	out     io.Writer
	archive *zipArchive
	content io.Writer   // of the member that is being written
	stamper *zip.Writer // see header
	stamped int

	filling *job
	busy    []*job // oldest first
	work    chan *job
}

func newZipEncoder(out io.Writer, workers int, space *scratch.Space) *zipEncoder {
	e := &zipEncoder{
		out: out, archive: newZipArchive(out, space),
		filling: newJob(), work: make(chan *job, workers*jobsPerWorker),
	}
	for range workers {
		go compressJobs(e.work)
	}
	return e
}

func (e *zipEncoder) begin(m *member) error {
	header, err := e.header(m)
	if err != nil {
		return fmt.Errorf("/%s: %w", m.name(), err)
	}
	if len(e.filling.pieces) == jobPieces {
		if err := e.submit(); err != nil {
			return err
		}
	}
	e.filling.start(piece{header: header, first: true})
	if m.node.Type == repoadapter.Symlink {
		return e.write([]byte(m.node.Extra.LinkTarget))
	}
	return nil
}

// header has archive/zip derive the flags, versions and time fields, which it
// does not do for a member that comes compressed.
func (e *zipEncoder) header(m *member) (*zip.FileHeader, error) {
	header := &zip.FileHeader{Name: m.name(), Modified: m.node.ModTime.Time()}
	header.SetMode(m.node.Mode)
	if e.stamped++; e.stamped%zipPartMembers == 1 { // It would keep every header.
		e.stamper = zip.NewWriter(io.Discard)
	}
	if _, err := e.stamper.CreateHeader(header); err != nil {
		return nil, err
	}
	own := *header
	if m.node.Type == repoadapter.File {
		own.Method = zip.Deflate
	}
	return &own, nil
}

func (e *zipEncoder) write(content []byte) error {
	for len(content) > 0 {
		if len(e.filling.input) == jobBytes {
			full := e.filling
			if err := e.submit(); err != nil {
				return err
			}
			e.filling.continueFrom(full)
		}
		content = content[e.filling.add(content):]
	}
	return nil
}

func (e *zipEncoder) end() error {
	e.filling.pieces[len(e.filling.pieces)-1].last = true
	return nil
}

// submit hands on the job that was being filled. Once all jobs are in use, it writes the oldest to reuse it.
func (e *zipEncoder) submit() error {
	e.busy = append(e.busy, e.filling)
	e.work <- e.filling
	if len(e.busy) < cap(e.work) {
		e.filling = newJob()
		return nil
	}
	e.filling = e.busy[0]
	return e.writeOldest()
}

func (e *zipEncoder) writeOldest() error {
	j := e.busy[0]
	e.busy = e.busy[1:]
	<-j.done
	defer j.reset()
	for _, p := range j.pieces {
		if err := e.writePiece(p.header, p.first, j.input[p.from:p.to], j.output.Next(p.encoded)); err != nil {
			return err
		}
	}
	return nil
}

func (e *zipEncoder) writePiece(h *zip.FileHeader, first bool, plain, encoded []byte) (err error) {
	if first {
		if e.content, err = e.archive.create(h); err != nil {
			return err
		}
	}
	// The archive reads these from the header when the member has ended.
	h.CRC32 = crc32.Update(h.CRC32, crc32.IEEETable, plain)
	h.UncompressedSize64 += uint64(len(plain))
	h.CompressedSize64 += uint64(len(encoded))
	h.CompressedSize, h.UncompressedSize = uint32(h.CompressedSize64), uint32(h.UncompressedSize64) //nolint:staticcheck // the writer still uses them
	if max(h.CompressedSize64, h.UncompressedSize64) >= math.MaxUint32 {
		h.ReaderVersion = zip64Version
	}
	_, err = e.content.Write(encoded)
	return err
}

// drain writes all jobs, and ends the workers.
func (e *zipEncoder) drain() error {
	err := e.submit()
	close(e.work)
	for err == nil && len(e.busy) > 0 {
		err = e.writeOldest()
	}
	return err
}

func (e *zipEncoder) finish() error {
	if err := e.drain(); err != nil {
		return err
	}
	return e.archive.close()
}

// abort leaves out the directory. The zeros keep a reader from finding that of a
// zip file among the members instead, and are no valid continuation of a member.
func (e *zipEncoder) abort() {
	if e.drain() == nil && e.archive.part.Flush() == nil {
		_, _ = e.out.Write(make([]byte, directorySearch))
	}
}
