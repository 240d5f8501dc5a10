// Package web is what the back ends that speak HTTP share: a transport with
// restic's TLS options, and one reading of statuses and network errors
// whichever client library made the request.
package web

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/peterbourgon/unixtransport"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Options are the settings of a transport.
type Options struct {
	CACerts       []string // PEM files that replace the system's roots
	TLSClientCert string   // PEM file with a certificate and its key
	InsecureTLS   bool
	UserAgent     string
	// Dial replaces the system's dialer.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
}

// NewTransport returns a transport that gives each request in flight a TCP
// connection of its own and keeps them all for reuse. It offers no HTTP/2,
// which would put every reply behind one congestion window.
func NewTransport(o Options) (*Transport, error) {
	config, err := tlsConfig(o)
	if err != nil {
		return nil, err
	}
	if o.Dial == nil {
		o.Dial = (&net.Dialer{Timeout: 30 * time.Second, KeepAlive: 30 * time.Second}).DialContext
	}
	base := &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		DialContext:            watched(o.Dial),
		TLSClientConfig:        config,
		TLSHandshakeTimeout:    30 * time.Second,
		MaxIdleConnsPerHost:    256,
		IdleConnTimeout:        90 * time.Second,
		MaxResponseHeaderBytes: 1 << 20,
		DisableCompression:     true,
		Protocols:              new(http.Protocols),
	}
	base.Protocols.SetHTTP1(true)
	unixtransport.Register(base)
	return &Transport{Base: base, UserAgent: o.UserAgent}, nil
}

func tlsConfig(o Options) (*tls.Config, error) {
	config := &tls.Config{InsecureSkipVerify: o.InsecureTLS, ClientSessionCache: tls.NewLRUClientSessionCache(0)}
	if o.TLSClientCert != "" {
		pem, err := readPEM(o.TLSClientCert)
		if err != nil {
			return nil, fmt.Errorf("--tls-client-cert: %w", err)
		}
		pair, err := tls.X509KeyPair(pem, pem)
		if err != nil {
			return nil, fmt.Errorf("--tls-client-cert: %q must hold a PEM certificate and its private key: %w", o.TLSClientCert, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if len(o.CACerts) > 0 {
		config.RootCAs = x509.NewCertPool()
	}
	for _, name := range o.CACerts {
		pem, err := readPEM(name)
		if err != nil {
			return nil, fmt.Errorf("--cacert: %w", err)
		}
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--cacert: %q holds no PEM certificate", name)
		}
	}
	return config, nil
}

const maxPEMSize = 16 << 20

// readPEM reads a file as UTF-8, or as its byte order mark says.
func readPEM(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), maxPEMSize+1))
	if len(data) > maxPEMSize {
		return nil, fmt.Errorf("%q is larger than %d MiB, so it is no PEM file", name, maxPEMSize>>20)
	}
	return data, err
}
