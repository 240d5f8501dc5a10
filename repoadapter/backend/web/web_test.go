package web

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// get asks for bytes 2 to 4.
func get(t *testing.T, o Options, url string) (body string, err error) {
	transport, err := NewTransport(o)
	must(t, err)
	defer transport.Base.CloseIdleConnections()
	err = Call(t.Context(), func(ctx context.Context) error {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		must(t, err)
		req.Header.Set("Range", Range(2, 3))
		resp, err := (&http.Client{Transport: transport}).Do(req)
		if err != nil {
			return err
		}
		defer func() { _ = resp.Body.Close() }()
		if resp.StatusCode != http.StatusPartialContent {
			return ErrRefused
		}
		data, err := io.ReadAll(resp.Body)
		body = string(data)
		return err
	})
	return body, err
}

func reply(t *testing.T, status int, body string, headers map[string]string) (string, error) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for name, value := range headers {
			w.Header().Set(name, value)
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	return get(t, Options{}, server.URL)
}

func TestRangesAreAligned(t *testing.T) {
	for _, test := range []struct {
		status           int
		sent, body, want string
	}{
		{206, "bytes 2-4/8", "234", "234"},
		{200, "", "01234567", "234"},
		{200, "bytes 2-4/8", "234", "234"},
		{206, "bytes 1-7/8", "1234567", "234"},
		{200, "", "234", "234"},
		{200, "", "0123", "23"},
		{200, "", "0", "file is too short"},
		{206, "bytes 3-4/8", "34", `asked for the bytes from 2, but the server sent "bytes 3-4/8"`},
	} {
		got, err := reply(t, test.status, test.body, map[string]string{"Content-Range": test.sent})
		if err != nil && !strings.HasSuffix(err.Error(), test.want) || err == nil && got != test.want {
			t.Errorf("%+v: got %q, error %v", test, got, err)
		}
	}
}

func TestRetryAfter(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"": 0, "7": 7 * time.Second, "-1": 0, "soon": 0, "Mon, 01 Jan 2024 00:01:00 GMT": time.Minute, "Sun, 31 Dec 2023 00:00:00 GMT": 0,
	} {
		_, err := reply(t, http.StatusTooManyRequests, "", map[string]string{"Retry-After": value, "Date": "Mon, 01 Jan 2024 00:00:00 GMT"})
		if throttled, ok := errors.AsType[*backend.ThrottledError](err); !ok || throttled.RetryAfter != want {
			t.Errorf("%q: got %#v, want %v", value, err, want)
		}
	}
}

func TestUnknownHost(t *testing.T) {
	_, err := get(t, Options{Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, &net.OpError{Op: "dial", Err: &net.DNSError{Name: "localhost", IsNotFound: true}}
	}}, "http://localhost/?sig=secret")
	if !errors.Is(err, backend.ErrUnreachable) || !strings.Contains(err.Error(), `unknown host "localhost"`) || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestTLS(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, ".."+r.Proto[5:6]+r.UserAgent())
	}))
	server.EnableHTTP2, server.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	// Under TLS 1.3 the refusal of a client races with the end of the connection.
	server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert, MaxVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	server.StartTLS()
	defer server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})) +
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	text, err = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	must(t, err)
	file := filepath.Join(t.TempDir(), "saved by notepad.pem")
	must(t, os.WriteFile(file, []byte(text), 0o600))

	if got, err := get(t, Options{CACerts: []string{file}, TLSClientCert: file, UserAgent: "me"}, server.URL); got != "1me" || err != nil {
		t.Errorf("want HTTP/1 and the user agent: got %q, error %v", got, err)
	}
	for flag, o := range map[string]Options{"--cacert": {TLSClientCert: file}, "--tls-client-cert": {CACerts: []string{file}}} {
		if _, err := get(t, o, server.URL); !backend.IsPermanent(err) || !strings.Contains(err.Error(), flag) {
			t.Errorf("without %s: got %v", flag, err)
		}
	}
}

func FuzzParseRange(f *testing.F) {
	for _, seed := range []string{"bytes 0-9/10", "bytes 5-", "bytes */10", "bytes -5", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if first, last, ok := parseRange(value, "bytes "); ok && (first < 0 || last != -1 && last < first) {
			t.Errorf("%q gives %d to %d", value, first, last)
		}
	})
}
