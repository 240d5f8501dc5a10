//go:build !386 && !arm

package mount

import (
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/lru"
)

// rememberedNotices bounds the memory that is spent on not repeating them.
const rememberedNotices = 4096

// notices gives one line for each subject, however often programs run into it.
type notices struct {
	to   progress.Reporter
	mu   sync.Mutex
	told lru.List[string, struct{}]
}

func (n *notices) fresh(subject string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, told := n.told.Get(subject)
	if n.told.Put(subject, struct{}{}, 1); n.told.Cost() > rememberedNotices {
		n.told.Pop()
	}
	return !told
}

func (n *notices) fail(path string, cause error) {
	if n.fresh(path) {
		n.to.Warn("cannot read " + path + ": " + cause.Error())
	}
}

func (n *notices) warn(message string) {
	if n.fresh(message) {
		n.to.Warn(message)
	}
}
