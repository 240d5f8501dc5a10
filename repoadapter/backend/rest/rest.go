// Package rest reads a repository from a server that speaks restic's REST protocol, version 1 or 2.
package rest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

const protocolV2 = "application/vnd.x.restic.rest.v2"

// errRcloneNotFound is a 404 that may stand for a failure of rclone's own remote.
var errRcloneNotFound = fmt.Errorf("rclone: %w", web.ErrRefused)

// Parse reads what follows "rest:" in a location.
func Parse(location string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimSuffix(location, "/") + "/")
	// The parser's error would repeat the password, and an unescaped one can pass for a host and a query.
	if err != nil || u.RawQuery != "" || u.Fragment != "" ||
		!slices.Contains([]string{"http", "https", "http+unix", "https+unix"}, u.Scheme) ||
		u.Host == "" && !strings.HasSuffix(u.Scheme, "+unix") {
		return nil, errors.New("want rest:http[s]://[USER:PASSWORD@]HOST[:PORT]/[PATH], with special characters percent-encoded")
	}
	return u, nil
}

type store struct {
	base   string
	user   *url.Userinfo
	client *http.Client
	web.Closer
}

// New returns the repository at base. If that names no user, RESTIC_REST_USERNAME and RESTIC_REST_PASSWORD do.
func New(base *url.URL, transport *web.Transport) backend.Backend {
	user := base.User
	if name, password := os.Getenv("RESTIC_REST_USERNAME"), os.Getenv("RESTIC_REST_PASSWORD"); user.String() == "" && name+password != "" {
		user = url.UserPassword(name, password)
	}
	bare := *base
	bare.User = nil
	return web.Explained{Backend: &store{bare.String(), user, &http.Client{Transport: transport}, web.Closer{Transport: transport}}}
}

type request struct {
	method, path, byteRange string
	body                    []byte
}

func (s *store) do(ctx context.Context, r request) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, s.base+r.path, bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", protocolV2)
	if r.byteRange != "" {
		req.Header.Set("Range", r.byteRange)
	}
	if r.body != nil {
		req.Header.Set("Content-Type", "application/octet-stream")
	}
	if s.user != nil {
		password, _ := s.user.Password()
		req.SetBasicAuth(s.user.Username(), password)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, err
	}
	// A redirect turns a POST into a GET, whose success would not mean that a lock was stored.
	if resp.StatusCode >= http.StatusMultipleChoices || resp.Request.Method != r.method {
		discard(resp)
		if resp.StatusCode == http.StatusNotFound && strings.HasPrefix(resp.Header.Get("Server"), "rclone/") {
			return nil, errRcloneNotFound
		}
		return nil, web.ErrRefused
	}
	return resp, nil
}

// discard reads a short reply to its end, so that its connection can be used again.
func discard(resp *http.Response) {
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10)
	_ = resp.Body.Close()
}

func filePath(file backend.File) string {
	file.Name = url.PathEscape(file.Name)
	return file.String()
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	resp, err := s.do(ctx, request{method: http.MethodGet, path: filePath(file), byteRange: web.Range(offset, length)})
	// Locks come and go, and a missing config is most likely a wrong location.
	if errors.Is(err, errRcloneNotFound) && file.Kind != backend.Lock && file.Kind != backend.Config {
		return nil, backend.Doubtful(fmt.Errorf("%w (HTTP 404 from rclone)", backend.ErrNotFound))
	}
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	return s.changeLock(ctx, http.MethodPost, name, data)
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	return s.changeLock(ctx, http.MethodDelete, name, nil)
}

func (s *store) changeLock(ctx context.Context, method, name string, data []byte) error {
	resp, err := s.do(ctx, request{method: method, path: filePath(backend.File{Kind: backend.Lock, Name: name}), body: data})
	if err == nil {
		discard(resp)
	}
	return err
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	resp, err := s.do(ctx, request{method: http.MethodGet, path: string(kind) + "/"})
	// rclone lists a missing directory as empty, so this must not pass for one.
	if errors.Is(err, errRcloneNotFound) {
		return nil, backend.Doubtful(backend.Permanent(errors.New("rclone could not list the directory (HTTP 404); check the location and rclone's log")))
	}
	if err != nil {
		return nil, err
	}
	defer discard(resp)
	list, err := decodeListing(ctx, resp.Body)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the listing was cut short")
	} else if err != nil {
		return nil, fmt.Errorf("the reply is no REST listing; check the repository location: %w", err)
	}
	return list, nil
}

// maxEntryText bounds what the decoder buffers for one entry.
const maxEntryText = 1 << 20

// decodeListing takes version 1's names and version 2's objects alike, so the content type does not matter.
func decodeListing(ctx context.Context, body io.Reader) ([]backend.Entry, error) {
	limited := &io.LimitedReader{R: body, N: maxEntryText}
	decoder := json.NewDecoder(limited)
	// An empty listing may be sent as null.
	if first, err := decoder.Token(); err != nil || first == nil {
		return nil, err
	} else if first != json.Delim('[') {
		return nil, errors.New("not a JSON array")
	}
	var list backend.Listing
	for decoder.More() {
		limited.N = maxEntryText
		var e entry
		if err := decoder.Decode(&e); err != nil {
			return nil, err
		}
		if err := list.Add(ctx, e.Name, e.Size); err != nil {
			return nil, err
		}
	}
	_, err := decoder.Token()
	return list, err
}

type entry backend.Entry

func (e *entry) UnmarshalJSON(text []byte) error {
	e.Size = -1
	if bytes.HasPrefix(text, []byte(`"`)) {
		return json.Unmarshal(text, &e.Name)
	}
	return json.Unmarshal(text, (*backend.Entry)(e))
}
