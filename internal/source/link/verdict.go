package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// A doubtful error is believed once it has lasted this long. restic gives rclone about as much.
	doubtFor = 20 * time.Second
	// briefDoubt is for a disk's errors, and for a denial.
	briefDoubt = 2 * time.Second
	// limitDoubt is for a denial by a server that is known to put its limits that way.
	limitDoubt = time.Minute
	// leastTries keeps time spent in the queue from passing for patience.
	leastTries = 4
	// verdictLife is how long a pack that stayed unreadable gets one try for each read, and no patience.
	verdictLife = time.Hour
)

type verdict struct {
	err error
	at  time.Time
}

// verdicts has the packs that stayed unreadable, by the name of their reads.
type verdicts map[string]verdict

func (v verdicts) on(name string) error {
	if found, ok := v[name]; ok && time.Since(found.at) < verdictLife {
		return found.err
	}
	return nil
}

// patience is how long an operation may go on failing with err. The link's mutex is held.
func (l *Link) patience(op *operation, err error) time.Duration {
	reached := !l.lastAccepted.IsZero()
	switch {
	case !backend.IsPermanent(err), reached && backend.IsMisconfigured(err):
		return l.config.RetryFor
	case backend.IsDoubtful(err) && l.config.Medium == Network:
		return min(doubtFor, l.config.RetryFor)
	case errors.Is(err, backend.ErrDenied) && l.deniesInPassing:
		return min(limitDoubt, l.config.RetryFor)
	case backend.IsDoubtful(err), errors.Is(err, backend.ErrDenied) && reached && !op.write:
		return min(briefDoubt, l.config.RetryFor)
	}
	return 0
}

// judge returns how much longer to try, or else the error to end with.
func (l *Link) judge(ctx context.Context, op *operation, err error, firstFailure time.Time) (left time.Duration, final error) {
	denied := errors.Is(err, backend.ErrDenied)
	l.mu.Lock()
	patience, known := l.patience(op, err), l.verdicts.on(op.name)
	op.failures, op.lastTry = op.failures+1, firstFailure.Add(patience)
	left = time.Until(op.lastTry)
	// A denial may only mean one request too many, so it counts when there was no other.
	op.solo = denied && left <= 0
	op.denied = op.denied || denied
	unproven := op.solo && !op.wasAlone || op.pack && patience > 0 && op.failures < leastTries
	l.mu.Unlock()

	switch {
	case known != nil && patience > 0 && (asThrottled(err) == nil || asThrottled(known) != nil):
		return 0, known
	case left > 0, unproven:
		return max(left, 0), nil
	case patience == 0:
		return 0, err
	}
	length := time.Since(firstFailure)
	if !denied && !backend.IsDoubtful(err) {
		err = fmt.Errorf("%w (gave up after %v)", err, length.Round(time.Second))
	}
	if op.vouched {
		return 0, l.condemn(op, err)
	}
	// One more try follows, since an outage may have ended just now.
	if op.vouched = op.pack && l.servesOthers(ctx); op.vouched {
		return 0, nil
	}
	// The fault is the whole server's. It gets the time that an outage does, or a little if it denies everything.
	if left = l.config.RetryFor - length; denied {
		left = min(left, max(doubtFor, patience)-length)
	}
	switch {
	case op.pack && left > 0:
		l.reviseOperation(func() { op.lastTry, op.solo = time.Now().Add(left), false })
		return left, nil
	case denied, !op.pack && backend.IsPermanent(err):
		return 0, err
	}
	return 0, unreachableError{err}
}

// servesOthers tells a bad file from a bad server.
func (l *Link) servesOthers(ctx context.Context) bool {
	op := l.newOperation("reading the config", urgent)
	l.mu.Lock()
	lately := time.Since(l.lastAccepted) < min(briefDoubt, l.config.RetryFor)/2
	op.lastTry = time.Now()
	l.mu.Unlock()
	if lately {
		return true
	}
	r, err := l.begin(ctx, op)
	if err != nil {
		return false
	}
	body, err := l.raw.Open(r.ctx, backend.File{Kind: backend.Config}, 0, 0)
	if err == nil {
		_, err = io.Copy(io.Discard, io.LimitReader(body, 64*kib))
		_ = body.Close()
	}
	return l.finish(r, err) == nil
}

func (l *Link) condemn(op *operation, err error) error {
	if !backend.IsFileFault(err) {
		err = fmt.Errorf("%w: %w", backend.ErrUnreadable, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.verdicts[op.name] = verdict{err, time.Now()}
	l.window.server.cap.retryAt(time.Now()) // Its failures may have passed for a limit.
	return err
}

// unreachableError is the end of an outage that outlasted our patience. It is no file's fault, whatever the last reply said.
type unreachableError struct{ last error }

func (e unreachableError) Error() string { return e.last.Error() }

func (e unreachableError) Is(target error) bool {
	return errors.Is(target, backend.ErrUnreachable) || !backend.IsFileFault(target) && errors.Is(e.last, target)
}
