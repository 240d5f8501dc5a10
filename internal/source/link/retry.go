package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"time"
	"unicode"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	firstDelay = 50 * time.Millisecond
	maxDelay   = 20 * time.Second
	// Faults that pass sooner than this are not worth a warning.
	quietFor   = 2 * time.Second
	maxMessage = 1000
)

var (
	errClosed = backend.Permanent(errors.New("the repository is closed"))
	// errReplaced cancels a request that is to be made again at once, through no fault of the server.
	errReplaced = errors.New("request replaced")
)

// call runs an operation that ends when send returns.
func (l *Link) call(ctx context.Context, op *operation, send func(context.Context) error) error {
	return l.retry(ctx, op, func() error { return l.try(ctx, op, send) })
}

// try makes one request.
func (l *Link) try(ctx context.Context, op *operation, send func(context.Context) error) error {
	r, err := l.begin(ctx, op)
	if err != nil {
		return err
	}
	return l.finish(r, send(r.ctx))
}

// retry repeats try until it succeeds, or has failed for as long as its error deserves.
func (l *Link) retry(ctx context.Context, op *operation, try func() error) error {
	defer l.reviseOperation(func() { op.failing = failing{} })
	var firstFailure time.Time
	for step := firstDelay; ; l.countRetry() {
		err := try()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, errReplaced):
			continue
		case firstFailure.IsZero():
			firstFailure = time.Now()
		}
		left, final := l.judge(ctx, op, err, firstFailure)
		if final != nil {
			return l.describe(op, final)
		}
		if throttled := asThrottled(err); throttled != nil && throttled.RetryAfter > 0 {
			step = max(step, min(throttled.RetryAfter, shortPause))
			err = fmt.Errorf("%w; the server asks for a pause of %v", err, throttled.RetryAfter)
		}
		delay := min(step+rand.N(step/2), left)
		step = min(2*step, maxDelay)
		if l.worthTelling(err, time.Since(firstFailure)+delay) {
			l.warn(fmt.Sprintf("%v; trying again for up to %v (--retry-for)", l.describe(op, err), max(left.Round(time.Second), time.Second)))
		}
		if err := l.sleep(ctx, delay); err != nil {
			return err
		}
	}
}

// reviseOperation guards a change to an operation, whose last request the window may still hold.
func (l *Link) reviseOperation(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
}

// worthTelling is false for the refusals by which a limit is found.
func (l *Link) worthTelling(err error, length time.Duration) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.lastAccepted) < quietFor/2 {
		return length > 5*quietFor || errors.Is(err, backend.ErrStalled)
	}
	return l.config.Watched || length > quietFor || errors.Is(err, backend.ErrStalled)
}

func (l *Link) warn(message string) { l.warnings.Do(func() { l.config.Warn(message) }) }

func (l *Link) countRetry() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.Retries++
}

func (l *Link) sleep(ctx context.Context, delay time.Duration) error {
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-l.closed:
		return errClosed
	}
}

func asThrottled(err error) *backend.ThrottledError {
	throttled, _ := errors.AsType[*backend.ThrottledError](err)
	return throttled
}

// describedError has a text that is fit to print.
type describedError struct {
	text  string
	cause error
}

func (e describedError) Error() string { return e.text }

// Is matches the cause's sentinels, except that a broken connection must not pass for the end of a file.
func (e describedError) Is(target error) bool {
	return !errors.Is(target, io.EOF) && !errors.Is(target, io.ErrUnexpectedEOF) && errors.Is(e.cause, target)
}

func (l *Link) describe(op *operation, err error) error {
	return describedError{Clean(op.name+": "+err.Error(), l.config.Secrets), err}
}

// Clean makes a server's words one short line, without secrets or control characters.
func Clean(text string, secrets []string) string {
	for _, secret := range secrets {
		// Masking a few common letters wherever they occur would give them away.
		if len(secret) >= 6 {
			text = strings.ReplaceAll(text, secret, "***")
		}
	}
	text = strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " ")
	if len(text) > maxMessage {
		text = text[:maxMessage] + "..."
	}
	return strings.ToValidUTF8(text, "?")
}
