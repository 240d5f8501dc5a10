package session

import (
	"os"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/planner"
)

// standIn is a stage that holds some chunks of earlier windows itself, and leaves the rest to another.
type standIn interface {
	engine.Stage
	holds(chunk uint32) bool
}

// noStage has nothing, and takes nothing.
type noStage struct{}

func (noStage) Read(int, []byte) error { return os.ErrNotExist }
func (noStage) Drop(int)               {}
func (noStage) Admits(int) bool        { return false }
func (noStage) Offer(int, []byte)      {}
func (noStage) Spill(int, []byte)      {}

// useEarlierWindows puts what they have left in front of the plan's stage. It returns which chunks that serves.
func (p *Plan) useEarlierWindows(o *planner.Options, carry *Carry) (serves func(chunk uint32) bool) {
	staged := o.Staged
	if p.stage == nil {
		p.stage, staged = noStage{}, func(uint32) bool { return false }
	}
	var standIns []standIn
	if p.gleaner != nil {
		standIns = append(standIns, p.gleaner.before(p.stage, staged, p.Recipe))
		p.stage = standIns[0]
	}
	if carry != nil {
		standIns = append(standIns, carry.before(p.stage, p.Recipe))
		p.stage = standIns[len(standIns)-1]
	}
	serves = func(chunk uint32) bool {
		return standIns[0].holds(chunk) || standIns[len(standIns)-1].holds(chunk)
	}
	o.Staged = func(chunk uint32) bool { return serves(chunk) || staged(chunk) }
	return serves
}

// bytesServed is the part of the schedule's staged bytes that comes from earlier windows.
func (p *Plan) bytesServed() (bytes int64) {
	for read := range p.Schedule.Reads() {
		for _, d := range read.Deliveries {
			if read.Container == planner.Staged && p.Served(d.Chunk) {
				bytes += int64(p.Recipe.Chunks[d.Chunk].Stored)
			}
		}
	}
	return bytes
}
