package dump

import (
	"archive/zip"
	"bytes"

	"github.com/klauspost/compress/flate"
)

const (
	jobBytes  = 512 << 10
	jobPieces = 512
	// window is how far back deflate refers.
	window = 32 << 10
)

// piece is the part of a member that lies in one job.
type piece struct {
	header      *zip.FileHeader
	first, last bool
	from, to    int // in the job's input
	encoded     int // its length in the job's output
}

// job is what a worker compresses at once.
type job struct {
	pieces  []piece
	history []byte // what comes before the first piece, if that continues a member
	input   []byte
	output  bytes.Buffer
	done    chan struct{}
}

func newJob() *job {
	return &job{input: make([]byte, 0, jobBytes), done: make(chan struct{}, 1)}
}

func (j *job) reset() {
	j.pieces, j.history, j.input = j.pieces[:0], j.history[:0], j.input[:0]
	j.output.Reset()
}

func (j *job) start(p piece) {
	p.from, p.to = len(j.input), len(j.input)
	j.pieces = append(j.pieces, p)
}

// continueFrom goes on with the last member of the job before.
func (j *job) continueFrom(before *job) {
	p := &before.pieces[len(before.pieces)-1]
	j.history = append(j.history, before.input[max(p.from, p.to-window):p.to]...)
	j.start(piece{header: p.header})
}

// add extends the last piece, and returns by how much.
func (j *job) add(content []byte) int {
	n := min(len(content), jobBytes-len(j.input))
	j.input = append(j.input, content[:n]...)
	j.pieces[len(j.pieces)-1].to += n
	return n
}

func compressJobs(jobs <-chan *job) {
	// The level is valid, and writing to a bytes.Buffer cannot fail.
	w, _ := flate.NewWriter(nil, flate.DefaultCompression)
	for j := range jobs {
		history := j.history
		for i := range j.pieces {
			p, before := &j.pieces[i], j.output.Len()
			if p.header.Method == zip.Deflate {
				w.ResetDict(&j.output, history)
				deflate(w, j.input[p.from:p.to], p.last)
			} else {
				j.output.Write(j.input[p.from:p.to])
			}
			p.encoded, history = j.output.Len()-before, nil
		}
		j.done <- struct{}{}
	}
}

// deflate ends on a whole byte, so that pieces laid end to end are one stream.
func deflate(w *flate.Writer, plain []byte, last bool) {
	_, _ = w.Write(plain)
	if last {
		_ = w.Close()
	} else {
		_ = w.Flush()
	}
}
