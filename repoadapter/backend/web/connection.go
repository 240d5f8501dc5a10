package web

import (
	"context"
	"crypto/tls"
	"net"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// connection remembers whether the server has ever answered on it. The kernel
// accepts connections for a server that has no worker left, and these stay silent.
type connection struct {
	net.Conn
	served atomic.Bool
}

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

func watched(dial dialer) dialer {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &connection{Conn: conn}, nil
	}
}

// watchConnection reports a request that is given a connection not yet served. Call answered when its reply begins.
func watchConnection(ctx context.Context) (_ context.Context, answered func()) {
	var used atomic.Pointer[connection]
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
		if secure, ok := info.Conn.(*tls.Conn); ok {
			info.Conn = secure.NetConn()
		}
		if conn, ok := info.Conn.(*connection); ok && !conn.served.Load() {
			used.Store(conn)
			backend.NewConnection(ctx)
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() {
		if conn := used.Load(); conn != nil {
			conn.served.Store(true)
		}
	}
}
