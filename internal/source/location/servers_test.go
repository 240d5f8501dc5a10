//go:build unix

package location_test

import (
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

var must = testrepo.Must

// site is a running server with room for one repository. Its credentials are in the environment.
type site struct {
	location string
	options  location.Options
	put      func(path string, data []byte) // stores a file behind the back end's back
	gate     *gate                          // in front of an HTTP server
	pageSize int                            // of its listings, if a test can afford to exceed it
	copyIn   bool                           // restic cannot write there
	// connect replaces location.Open for a service whose address no location can name.
	connect func(location.Options) *link.Link
}

func (s site) open(t *testing.T) *link.Link {
	t.Helper()
	var l *link.Link
	if s.connect != nil {
		l = s.connect(s.options)
	} else {
		var err error
		l, err = location.Open(t.Context(), s.location, s.options)
		must(t, err)
	}
	t.Cleanup(func() { must(t, l.Close()) })
	return l
}

func (s site) copyRepo(t *testing.T, repo *testrepo.Repo) {
	for _, path := range repo.Files(t, "") {
		data, err := os.ReadFile(path)
		must(t, err)
		s.put(filepath.ToSlash(strings.TrimPrefix(path, repo.Dir+"/")), data)
	}
}

// flags are the same for restic and restic-rush.
func (s site) flags() []string {
	flags := []string{"--repo", s.location}
	for key, value := range s.options.Extended {
		flags = append(flags, "-o", key+"="+value)
	}
	for _, file := range s.options.CACerts {
		flags = append(flags, "--cacert", file)
	}
	return flags
}

func need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			if os.Getenv("CI") == "true" {
				t.Fatalf("%v; run .ci/install", err)
			}
			t.Skipf("%v; .ci/install installs it", err)
		}
	}
}

// daemon runs a server until the test ends, with a free port in place of PORT in its arguments.
func daemon(t *testing.T, program string, args ...string) http.Handler {
	t.Helper()
	need(t, program)
	address := freeAddress(t)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "PORT", strconv.Itoa(address.Port))
	}
	run(t, "tcp", address.String(), exec.Command(program, args...))
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address.String()})
	proxy.ErrorLog = quiet
	return proxy
}

// run starts a server and waits until it listens.
func run(t *testing.T, network, address string, cmd *exec.Cmd) {
	t.Helper()
	var output strings.Builder
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &output, &output
	must(t, cmd.Start())
	stop := sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	t.Cleanup(stop)
	for start := time.Now(); time.Since(start) < 2*time.Minute; time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial(network, address); err == nil {
			must(t, conn.Close())
			return
		}
	}
	stop()
	t.Fatalf("%s does not listen:\n%s", cmd.Path, &output)
}

var quiet = log.New(io.Discard, "", 0)

// gate passes requests on, except those that a test intercepts.
type gate struct {
	*httptest.Server
	next http.Handler

	mu        sync.Mutex
	intercept func(http.ResponseWriter, *http.Request) (handled bool)
}

func newGate(t *testing.T, next http.Handler, start func(*httptest.Server)) *gate {
	g := &gate{next: next}
	g.Server = httptest.NewUnstartedServer(g)
	g.Config.ErrorLog = quiet
	start(g.Server)
	t.Cleanup(g.Close)
	return g
}

var plain, secure = (*httptest.Server).Start, (*httptest.Server).StartTLS

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	g.mu.Lock()
	intercept := g.intercept
	g.mu.Unlock()
	if intercept == nil || !intercept(w, r) {
		g.next.ServeHTTP(w, r)
	}
}

// during sets an interceptor until the test ends.
func (g *gate) during(t *testing.T, intercept func(http.ResponseWriter, *http.Request) bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.intercept = intercept
	if intercept != nil {
		t.Cleanup(func() { g.during(t, nil) })
	}
}

func (g *gate) host() string { return g.Listener.Addr().String() }

func (g *gate) caFile(t *testing.T) string {
	return writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: g.Certificate().Raw}))
}

func writeFile(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, data, 0o600))
	return path
}

func localSite(t *testing.T) site {
	dir := filepath.Join(t.TempDir(), "a repo")
	// rclone gets no settings from the machine.
	t.Setenv("RCLONE_CONFIG", writeFile(t, nil))
	return site{location: dir, put: func(path string, data []byte) { testrepo.Files{path: string(data)}.Write(t, dir) }}
}

func restSite(t *testing.T) site {
	s := localSite(t)
	must(t, os.Mkdir(s.location, 0o700))
	server := daemon(t, "rclone", "serve", "restic", "--addr", "127.0.0.1:PORT", "--user", "me", "--pass", "s3cret/word",
		"--cache-objects=false", s.location)
	s.gate = newGate(t, server, secure)
	s.location, s.options.CACerts = "rest:https://me:s3cret%2Fword@"+s.gate.host(), []string{s.gate.caFile(t)}
	return s
}

func restV1Site(t *testing.T) site {
	s := localSite(t)
	s.gate = newGate(t, slownet.New(s.location, slownet.Model{ListV1: true}), plain)
	s.location, s.copyIn = "rest:"+s.gate.URL, true
	return s
}

func rcloneSite(t *testing.T) site {
	need(t, "rclone")
	s := localSite(t)
	s.location = "rclone:" + s.location
	s.options.Extended = map[string]string{"rclone.args": "serve restic --stdio --cache-objects=false"}
	return s
}

func sshServer(t *testing.T) *slownet.SSH {
	need(t, "ssh", "ssh-keygen", slownet.SSHD)
	server, err := slownet.NewSSH(t.TempDir(), 0)
	must(t, err)
	t.Cleanup(server.Close)
	return server
}

func sftpSiteOn(t *testing.T, server *slownet.SSH) site {
	s := localSite(t)
	s.location, s.options.Extended = server.Location(s.location), map[string]string{"sftp.args": server.Args()}
	return s
}

func sftpSite(t *testing.T) site { return sftpSiteOn(t, sshServer(t)) }
