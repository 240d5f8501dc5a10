//go:build unix

package location_test

import (
	"errors"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/netutil"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

func status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

// once has the next request answered by first, and counts all.
func (g *gate) once(t *testing.T, first http.HandlerFunc) *atomic.Int64 {
	seen := new(atomic.Int64)
	g.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		isFirst := seen.Add(1) == 1
		if isFirst {
			first(w, r)
		}
		return isFirst
	})
	return seen
}

// readTogether asks for more at once than a small server takes.
func readTogether(t *testing.T, l *link.Link, count, length int) {
	var all sync.WaitGroup
	for i := range count {
		all.Go(func() { checkRead(t, l, i, length) })
	}
	all.Wait()
}

// caps has the server take three requests at once, and refuse the others in each way that servers do.
func (c contract) caps(t *testing.T) {
	for name, refuse := range map[string]http.HandlerFunc{"403": status(403), "503": status(503), "reset": hangUp} {
		t.Run(name, func(t *testing.T) {
			s := c.site
			s.options.RetryFor = 0
			l := s.open(t)
			checkRead(t, l, 0, 1)
			places := make(chan struct{}, 3)
			var refused atomic.Int64
			c.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
				select {
				case places <- struct{}{}:
					time.Sleep(5 * time.Millisecond)
					<-places
					return false
				default:
					refused.Add(1)
					refuse(w, r)
					return true
				}
			})
			const reads = 30
			if readTogether(t, l, reads, 100); refused.Load() > 3*reads {
				t.Errorf("%d refusals", refused.Load())
			}
		})
	}
}

func (c contract) badPack(t *testing.T) {
	for _, code := range []int{403, 500} {
		for _, only := range []string{pack.Name, ""} {
			s := c.site
			s.options.RetryFor = time.Millisecond
			l := s.open(t)
			checkRead(t, l, 0, 1)
			c.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
				refused := strings.Contains(r.URL.Path, only)
				if refused {
					w.WriteHeader(code)
				}
				return refused
			})
			if _, err := read(t, l, pack, 0, 10); err == nil || backend.IsFileFault(err) != (only != "") {
				t.Errorf("%d for %q: got %v", code, only, err)
			}
			c.gate.during(t, nil)
		}
	}
}

func (c contract) spoiltListings(t *testing.T) {
	want := names(t, c.link, backend.Key)
	for name, kept := range map[string]float64{"empty": 0, "cut": 0.6} {
		c.gate.once(t, func(w http.ResponseWriter, r *http.Request) {
			whole := httptest.NewRecorder()
			r.Header.Del("Accept-Encoding")
			c.gate.next.ServeHTTP(whole, r)
			maps.Copy(w.Header(), whole.Header())
			w.Header().Del("Content-Length")
			_, _ = w.Write(whole.Body.Bytes()[:int(kept*float64(whole.Body.Len()))])
		})
		if got := names(t, c.link, backend.Key); len(got) != 1 || got[0] != want[0] {
			t.Errorf("after a listing that was %s: got %q", name, got)
		}
	}
}

func (c contract) subfolder(t *testing.T) {
	c.put("locks/old/"+hash(nil), []byte("moved aside"))
	if got := names(t, c.link, backend.Lock); len(got) > 0 {
		t.Errorf("got %q", got)
	}
}

// plainREST is a REST site whose server the test starts itself.
func plainREST(t *testing.T, address string, model slownet.Model) (site, http.Handler) {
	s := localSite(t)
	handler := slownet.New(s.location, model)
	s.location = "rest:http://" + address
	return s, handler
}

func serveOn(t *testing.T, listener net.Listener, handler http.Handler) {
	server := &http.Server{Handler: handler, ErrorLog: quiet}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
}

func TestConnectionsLeftInTheListenQueue(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	s, handler := plainREST(t, listener.Addr().String(), slownet.Model{Latency: 10 * time.Millisecond})
	serveOn(t, netutil.LimitListener(listener, 4), handler)
	// Otherwise the number of connections that queue grows with the time that the first reply takes.
	s.options.Extended = map[string]string{"rest.connections": "20"}
	l := s.withPack(t)
	// Idle connections close after 90 seconds, which would let the others in without a retry.
	if readTogether(t, l, 60, 1000); l.Stats().Retries == 0 || l.Stats().Retries > 40 {
		t.Errorf("got %+v", l.Stats())
	}
}

func TestAServerThatStartsLate(t *testing.T) {
	// A port that is bound refuses connections, and nobody else can take it.
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	must(t, err)
	socket := os.NewFile(uintptr(fd), "socket")
	defer func() { _ = socket.Close() }()
	must(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(fd)
	must(t, err)
	s, handler := plainREST(t, (&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: bound.(*syscall.SockaddrInet4).Port}).String(), slownet.Model{})
	told := make(chan string, 100)
	s.options.Watched, s.options.Warn = true, func(line string) { told <- line }
	l := s.withPack(t)
	var reading sync.WaitGroup
	reading.Go(func() { checkRead(t, l, 5, 5) })
	defer reading.Wait()
	if line := <-told; !strings.Contains(line, "--retry-for") && !strings.Contains(line, "no answer yet") {
		t.Errorf("was told %q", line)
	}
	must(t, syscall.Listen(fd, 16))
	listener, err := net.FileListener(socket)
	must(t, err)
	serveOn(t, listener, handler)
}

// spoiler flips a bit in the next bytes that pass in one direction.
type spoiler struct {
	net.Listener
	in, out *atomic.Bool
}

type spoiltConn struct {
	net.Conn
	spoiler
}

func (s spoiler) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	return spoiltConn{conn, s}, err
}

func (c spoiltConn) Close() error { return c.Conn.Close() }

func (c spoiltConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 && c.in.Swap(false) {
		p[n-1] ^= 1
	}
	return n, err
}

func (c spoiltConn) Write(p []byte) (int, error) {
	if c.out.Swap(false) {
		p = append([]byte{p[0], 0xff}, p[2:]...) // the record's version
	}
	return c.Conn.Write(p)
}

func TestSpoiltTLSRecords(t *testing.T) {
	s := localSite(t)
	var in, out atomic.Bool
	g := newGate(t, slownet.New(s.location, slownet.Model{}), func(server *httptest.Server) {
		server.Listener = spoiler{server.Listener, &in, &out}
		server.StartTLS()
	})
	s.location, s.options.CACerts = "rest:"+g.URL, []string{g.caFile(t)}
	l := s.withPack(t)
	checkRead(t, l, 5, 5)
	for _, direction := range []*atomic.Bool{&in, &out} {
		direction.Store(true)
		if checkRead(t, l, 5, 5); direction.Load() {
			t.Error("nothing was spoilt")
		}
	}
}

func TestRclonesPassing404(t *testing.T) {
	s := restSite(t)
	l := s.withPack(t)
	var seen atomic.Int64
	s.gate.during(t, func(w http.ResponseWriter, _ *http.Request) bool {
		fails := seen.Add(1)%4 != 0
		if fails {
			w.Header().Set("Server", "rclone/v1")
			w.WriteHeader(http.StatusNotFound)
		}
		return fails
	})
	checkRead(t, l, 5, 5)
	if got := names(t, l, backend.Pack); len(got) != 1 {
		t.Errorf("listed %q", got)
	}
}

func TestS3CodesThatPass(t *testing.T) {
	s := s3Site(t)
	t.Setenv("AWS_DEFAULT_REGION", "us-east-1")
	s.put(pack.Path(), content)
	for _, code := range []string{"ExpiredToken", "Throttling", "RequestLimitExceeded", "RequestTimeout", "SlowDown"} {
		seen := s.gate.once(t, func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "<Error><Code>"+code+"</Code></Error>", http.StatusBadRequest)
		})
		if checkRead(t, s.open(t), 5, 5); seen.Load() != 2 {
			t.Errorf("%s: %d requests", code, seen.Load())
		}
	}
}

func TestSwiftLogsInOnceForAll(t *testing.T) {
	s := swiftSite(t)
	l := s.withPack(t)
	checkRead(t, l, 5, 5)
	const readers = 8
	var logins, expired atomic.Int64
	all := make(chan struct{})
	s.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("X-Auth-Key") != "" {
			logins.Add(1)
		}
		if logins.Load() > 0 {
			return false
		} else if expired.Add(1) == readers {
			close(all)
		}
		<-all
		w.WriteHeader(http.StatusUnauthorized)
		return true
	})
	if readTogether(t, l, readers, 10); logins.Load() != 1 {
		t.Errorf("%d logins", logins.Load())
	}
}

func TestB2HidesALockOnAny401(t *testing.T) {
	s := b2Site(t)
	l := s.open(t)
	must(t, l.SaveLock(t.Context(), "a", []byte("lock")))
	s.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		refused := strings.HasSuffix(r.URL.Path, "b2_delete_file_version")
		if refused {
			http.Error(w, `{"status":401,"code":"access_denied"}`, http.StatusUnauthorized)
		}
		return refused
	})
	must(t, l.RemoveLock(t.Context(), "a"))
	if got := names(t, l, backend.Lock); len(got) > 0 {
		t.Errorf("got %q", got)
	}
}

// serveS3 is a site that holds two snapshots, each of one file in a directory.
func serveS3(t *testing.T) site {
	s, repo := s3Site(t), testrepo.New(t)
	for _, name := range []string{"old", "new"} {
		f := repo.Forge(t)
		f.Commit(f.Dir("dir", f.File(name, name)))
	}
	s.copyRepo(t, repo)
	return s
}

func (s site) session(t *testing.T) *session.Session {
	opened, err := session.Open(t.Context(), session.Options{
		Repository: s.location, Location: s.options, NoCache: true, Reporter: &progress.Silent{},
		Password: func(int) (string, error) { return testrepo.Password, nil },
	})
	must(t, err)
	t.Cleanup(func() { must(t, opened.Close()) })
	return opened
}

func TestLatestSkipsNoListedSnapshot(t *testing.T) {
	s := serveS3(t)
	missing := names(t, s.open(t), backend.Snapshot)[0]
	var forgotten atomic.Bool
	s.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		if !strings.HasSuffix(r.URL.Path, missing) {
			return false
		} else if forgotten.Load() {
			r.Method = http.MethodDelete
			s.gate.next.ServeHTTP(httptest.NewRecorder(), r)
		}
		w.WriteHeader(http.StatusNotFound)
		return true
	})
	if _, err := s.session(t).Find(t.Context(), "latest", repoadapter.SnapshotFilter{}); err == nil || !strings.Contains(err.Error(), missing[:8]) {
		t.Errorf("while it is listed: got %v", err)
	}
	forgotten.Store(true)
	if _, err := s.session(t).Find(t.Context(), "latest", repoadapter.SnapshotFilter{}); err != nil {
		t.Errorf("when it is forgotten after the listing: got %v", err)
	}
}

func TestArchivedTreesAreThawed(t *testing.T) {
	s := serveS3(t)
	s.options.Extended = map[string]string{"s3.enable-restore": "true"}
	var thawed sync.Map
	s.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		switch _, warm := thawed.Load(r.URL.Path); {
		case warm || !strings.Contains(r.URL.Path, "/data/"):
		case r.Method == http.MethodHead:
			w.Header().Set("X-Amz-Storage-Class", "GLACIER")
		case r.Method == http.MethodPost:
			thawed.Store(r.URL.Path, true)
			w.WriteHeader(http.StatusAccepted)
			return true
		default:
			http.Error(w, "<Error><Code>InvalidObjectState</Code></Error>", http.StatusForbidden)
			return true
		}
		return false
	})
	_, err := s.session(t).Find(t.Context(), "latest:dir", repoadapter.SnapshotFilter{})
	must(t, err)
}

// repeatAsNobody runs the calling test again as a user who, unlike root, can be forbidden a file.
func repeatAsNobody(t *testing.T) {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("root may read every file")
	}
	const nobody = 65534
	// The test program's own path leads through a private directory.
	again := exec.CommandContext(t.Context(), "/proc/self/exe", "-test.v", "-test.run=^"+t.Name()+"$")
	again.Dir, again.Env = "/", []string{"TMPDIR=/tmp"}
	again.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	if output, err := again.CombinedOutput(); err != nil || !strings.Contains(string(output), "--- PASS") {
		t.Errorf("as an ordinary account: %v\n%s", err, output)
	}
}

func TestAForbiddenPackOnDisk(t *testing.T) {
	if os.Geteuid() == 0 {
		repeatAsNobody(t)
		return
	}
	s := localSite(t)
	l := s.withPack(t)
	must(t, os.Chmod(filepath.Join(s.location, pack.Path()), 0))
	if _, err := read(t, l, pack, 0, 10); !errors.Is(err, backend.ErrUnreadable) {
		t.Errorf("got %v", err)
	}
}
