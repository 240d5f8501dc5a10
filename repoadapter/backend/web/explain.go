package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// ErrRefused is returned by a back end for a failed status that it can add nothing to.
var ErrRefused = errors.New("request refused")

type outcomeKey struct{}

// outcome is how the last exchange of a call ended. Client libraries each hide
// some of this, so it travels beside them in the context.
type outcome struct {
	mu         sync.Mutex
	status     int
	reading    bool
	begun      bool // an exchange of the call has succeeded
	retryAfter time.Duration
	err        error
}

func (o *outcome) note(req *http.Request, resp *http.Response, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.status, o.retryAfter, o.err = 0, 0, err
	o.reading = req.Method == http.MethodGet || req.Method == http.MethodHead
	if err == nil {
		o.status, o.retryAfter = resp.StatusCode, retryAfter(resp.Header)
		o.begun = o.begun || resp.StatusCode < http.StatusMultipleChoices
		resp.Body = notedBody{resp.Body, o}
	}
}

// wouldLoseWork tells whether the last exchange failed for a passing reason after others of the call had succeeded.
func (o *outcome) wouldLoseWork() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.err != nil {
		return o.begun && !backend.IsPermanent(explainNetwork(o.err))
	}
	return o.begun && o.status >= http.StatusBadRequest && !backend.IsPermanent(explainStatus(o, ErrRefused))
}

type notedBody struct {
	io.ReadCloser
	outcome *outcome
}

func (b notedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		b.outcome.mu.Lock()
		b.outcome.err = err
		b.outcome.mu.Unlock()
	}
	return n, err
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if value == "" {
		return 0
	}
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The server's clock is the one that its date refers to.
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(0, until.Sub(now))
}

// Call runs requests on a Transport, and gives their error the meaning that package backend defines.
func Call(ctx context.Context, requests func(context.Context) error) error {
	last := new(outcome)
	err := requests(context.WithValue(ctx, outcomeKey{}, last))
	last.mu.Lock()
	defer last.mu.Unlock()
	switch {
	case err != nil && backend.IsFileFault(last.err):
		return last.err
	case err == nil, backend.IsPermanent(err), errors.As(err, new(transientError)):
		return err
	case last.status >= http.StatusMultipleChoices:
		return explainStatus(last, err)
	case last.err != nil:
		return explainNetwork(last.err) // The library's own text may hold a signed URL.
	case ctx.Err() != nil:
		return ctx.Err()
	case last.status == 0 && errors.As(err, new(*net.OpError)): // A token's server was not reached.
		return explainNetwork(err)
	case last.status == 0: // Nothing was sent, as when no token could be had.
		return backend.Misconfigured(fmt.Errorf("%w: %w", backend.ErrUnreachable, err))
	}
	return err
}

type transientError struct{ error }

func (e transientError) Unwrap() error { return e.error }

// Transient marks an error as worth another try, whatever its status.
func Transient(err error) error { return transientError{err} }

func explainStatus(last *outcome, detail error) error {
	err := fmt.Errorf("HTTP %d %s", last.status, http.StatusText(last.status))
	if !errors.Is(detail, ErrRefused) {
		err = fmt.Errorf("%w: %w", err, detail)
	}
	switch last.status {
	case http.StatusNotFound:
		return fmt.Errorf("%w (%w)", backend.ErrNotFound, err)
	case http.StatusRequestedRangeNotSatisfiable:
		return backend.ErrTooShort
	case http.StatusUnauthorized:
		return backend.Permanent(fmt.Errorf("%w; check the credentials and what they permit", err))
	case http.StatusForbidden:
		return backend.Permanent(fmt.Errorf("%w; %w", err, backend.ErrDenied))
	case http.StatusTooManyRequests, http.StatusServiceUnavailable, 498, 509, 529: // Swift, Apache and others have their own.
		return &backend.ThrottledError{Err: err, RetryAfter: last.retryAfter}
	case http.StatusRequestTimeout, http.StatusConflict, http.StatusLocked, http.StatusTooEarly, 499:
		return err
	case http.StatusMethodNotAllowed, http.StatusNotImplemented, http.StatusInsufficientStorage:
		if !last.reading {
			return backend.Permanent(err)
		}
		return backend.Misconfigured(err)
	}
	if last.status >= http.StatusInternalServerError {
		return err
	}
	return backend.Misconfigured(err)
}

func explainNetwork(err error) error {
	var dns *net.DNSError
	var op *net.OpError
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return backend.Misconfigured(fmt.Errorf("%w; if the server has its own authority, name it with --cacert", err))
	case errors.As(err, new(tls.RecordHeaderError)):
		return backend.Misconfigured(fmt.Errorf("%w; the server may expect http://, not https://", err))
	case errors.As(err, &dns) && dns.IsNotFound:
		return backend.Misconfigured(fmt.Errorf("%w: unknown host %q; check the repository location", backend.ErrUnreachable, dns.Name))
	case dns != nil:
		return backend.Doubtful(backend.Misconfigured(fmt.Errorf("%w: %w", backend.ErrUnreachable, dns)))
	case !errors.As(err, &op):
		return err
	case op.Op == "remote error" && refusesClient(op.Err.Error()):
		return backend.Misconfigured(fmt.Errorf("%w; the server may need another --tls-client-cert", err))
	case op.Op == "dial", op.Op == "proxyconnect":
		return fmt.Errorf("%w: %w", backend.ErrUnreachable, err)
	}
	return err
}

// refusesClient tells the TLS alerts about our settings from those about a record that was spoilt on the way.
func refusesClient(alert string) bool {
	return slices.ContainsFunc([]string{"certificate", "handshake failure", "access denied", "protocol", "security", "unrecognized name"},
		func(word string) bool { return strings.Contains(alert, word) })
}

// Explained runs each method of a back end inside Call.
type Explained struct{ backend.Backend }

// List implements backend.Backend.
func (e Explained) List(ctx context.Context, kind backend.Kind) (list []backend.Entry, err error) {
	err = Call(ctx, func(ctx context.Context) error {
		list, err = e.Backend.List(ctx, kind)
		return err
	})
	return list, err
}

// Open implements backend.Backend.
func (e Explained) Open(ctx context.Context, file backend.File, offset, length int64) (body io.ReadCloser, err error) {
	err = Call(ctx, func(ctx context.Context) error {
		body, err = e.Backend.Open(ctx, file, offset, length)
		return err
	})
	return body, err
}

// SaveLock implements backend.Backend.
func (e Explained) SaveLock(ctx context.Context, name string, data []byte) error {
	return Call(ctx, func(ctx context.Context) error { return e.Backend.SaveLock(ctx, name, data) })
}

// RemoveLock implements backend.Backend.
func (e Explained) RemoveLock(ctx context.Context, name string) error {
	return Call(ctx, func(ctx context.Context) error { return e.Backend.RemoveLock(ctx, name) })
}
