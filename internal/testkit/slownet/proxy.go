package slownet

import (
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// Proxy forwards TCP connections with a delay, and without limiting their bandwidth.
type Proxy struct {
	listener net.Listener
	target   string
	oneWay   time.Duration

	mu       sync.Mutex
	routes   []*route
	accepted int
}

type route struct {
	near, far net.Conn
	silenced  atomic.Bool
}

// NewProxy listens on loopback, and adds roundTrip to each exchange with target.
func NewProxy(target string, roundTrip time.Duration) (*Proxy, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: target, oneWay: roundTrip / 2}
	go p.accept()
	return p, nil
}

// Port is where the proxy listens.
func (p *Proxy) Port() int { return p.listener.Addr().(*net.TCPAddr).Port }

// Accepted counts the connections so far.
func (p *Proxy) Accepted() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.accepted
}

// Sever closes the present connections. New ones still work.
func (p *Proxy) Sever() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.routes {
		r.close()
	}
	p.routes = nil
}

// Silence makes the present connections lose everything, without closing them.
func (p *Proxy) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.routes {
		r.silenced.Store(true)
	}
}

// Close stops the proxy and its connections.
func (p *Proxy) Close() {
	_ = p.listener.Close()
	p.Sever()
}

func (p *Proxy) accept() {
	for {
		near, err := p.listener.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", p.target)
		if err != nil {
			_ = near.Close()
			continue
		}
		r := &route{near: near, far: far}
		p.mu.Lock()
		p.routes = append(p.routes, r)
		p.accepted++
		p.mu.Unlock()
		go r.forward(far, near, p.oneWay)
		go r.forward(near, far, p.oneWay)
	}
}

func (r *route) close() {
	_ = r.near.Close()
	_ = r.far.Close()
}

type segment struct {
	data [64 << 10]byte
	size int
	due  time.Time
}

var segments = sync.Pool{New: func() any { return new(segment) }}

func (r *route) forward(to, from net.Conn, delay time.Duration) {
	line := make(chan *segment, 1024)
	go func() {
		defer close(line)
		for err := error(nil); err == nil; {
			s := segments.Get().(*segment)
			s.size, err = from.Read(s.data[:])
			s.due = time.Now().Add(delay)
			line <- s
		}
	}()
	defer r.close()
	for s := range line {
		time.Sleep(time.Until(s.due))
		if !r.silenced.Load() {
			// If this fails, so does the other direction's read, which closes the route.
			_, _ = to.Write(s.data[:s.size])
		}
		segments.Put(s)
	}
}
