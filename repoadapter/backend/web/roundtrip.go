package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Transport makes every successful reply to a range request begin at the byte
// asked for, and notes for Explained how each exchange ended.
type Transport struct {
	Base      *http.Transport
	UserAgent string
}

// The later requests of a call are repeated after these pauses, doubling.
const firstRepeat, lastRepeat = 100 * time.Millisecond, 4 * time.Second

// RoundTrip implements http.RoundTripper. Retries are left to the caller, except within a call of
// several requests, such as a listing of many pages: begun anew at each fault, it might never end.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	last, _ := ctx.Value(outcomeKey{}).(*outcome)
	repeatable := req.Body == nil || req.Body == http.NoBody || req.GetBody != nil
	for pause := firstRepeat; ; pause *= 2 {
		resp, err := t.exchange(req)
		if last == nil || !repeatable || pause > lastRepeat || !last.wouldLoseWork() {
			return resp, err
		} else if err == nil {
			_ = resp.Body.Close()
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
		if req.GetBody != nil {
			req = req.Clone(ctx)
			if req.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

func (t *Transport) exchange(req *http.Request) (*http.Response, error) {
	if t.UserAgent != "" {
		req = req.Clone(req.Context())
		req.Header.Set("User-Agent", t.UserAgent)
	}
	ctx, answered := watchConnection(req.Context())
	resp, err := t.Base.RoundTrip(req.WithContext(ctx))
	if err == nil {
		answered()
		if err = alignRange(req, resp); err != nil {
			_ = resp.Body.Close()
			resp = nil
		}
	}
	if last, ok := req.Context().Value(outcomeKey{}).(*outcome); ok {
		last.note(req, resp, err)
	}
	return resp, err
}

// Range returns the value of the Range header for a read, or "" for a whole file.
func Range(offset, length int64) string {
	switch {
	case length > 0:
		return fmt.Sprintf("bytes=%d-%d", offset, offset+length-1)
	case offset > 0:
		return fmt.Sprintf("bytes=%d-", offset)
	}
	return ""
}

// parseRange reads "PREFIXfirst-last", where last is -1 if absent and may be followed by "/size".
func parseRange(value, prefix string) (first, last int64, ok bool) {
	value, ok = strings.CutPrefix(value, prefix)
	value, _, _ = strings.Cut(value, "/")
	from, to, _ := strings.Cut(value, "-")
	first, err := strconv.ParseInt(from, 10, 64)
	if !ok || err != nil {
		return 0, 0, false
	}
	if to == "" {
		return first, -1, true
	}
	last, err = strconv.ParseInt(to, 10, 64)
	return first, last, err == nil && last >= first
}

// alignRange cuts the range out of a reply that starts early, as one from a server that ignores Range does.
func alignRange(req *http.Request, resp *http.Response) error {
	asked := slices.Concat(req.Header["Range"], req.Header["x-ms-range"]) //nolint:staticcheck // Azure's library spells it so.
	first, last, ranged := parseRange(strings.Join(asked, ","), "bytes=")
	if !ranged || resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusPartialContent {
		return nil
	}
	sent := resp.Header.Get("Content-Range")
	start, _, stated := parseRange(sent, "bytes ")
	partial := resp.StatusCode == http.StatusPartialContent
	switch {
	case start > first:
		return fmt.Errorf("asked for the bytes from %d, but the server sent %q", first, sent)
	case partial && (start == first || !stated):
		return nil
	case !stated && last >= 0 && resp.ContentLength == last-first+1:
		start = first // Some servers send the range as a plain 200. A whole file this short would be of no use.
	}
	if err := skip(req.Context(), resp.Body, first-start); err != nil {
		return err
	}
	if resp.ContentLength >= 0 {
		resp.ContentLength -= first - start
	}
	if length := last - first + 1; last >= 0 {
		resp.Body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(resp.Body, length), resp.Body}
		resp.ContentLength = min(resp.ContentLength, length)
	}
	if resp.ContentLength >= 0 {
		resp.Header.Set("Content-Length", strconv.FormatInt(resp.ContentLength, 10))
	}
	resp.StatusCode = http.StatusPartialContent
	return nil
}

func skip(ctx context.Context, body io.Reader, count int64) error {
	for count > 0 {
		n, err := io.CopyN(io.Discard, body, min(count, 64<<10))
		if errors.Is(err, io.EOF) {
			return backend.ErrTooShort
		} else if err != nil {
			return err
		}
		count -= n
		backend.Progress(ctx)
	}
	return nil
}

// Closer gives a back end whose only resource is its transport a Close method.
type Closer struct{ Transport *Transport }

// Close closes the connections that are kept for reuse.
func (c Closer) Close() error {
	c.Transport.Base.CloseIdleConnections()
	return nil
}
