//go:build unix

package location_test

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// freeAddress is for a server that binds its own socket. Until the test ends, Linux gives the port to nobody
// who asks for just any, and lets a server that sets SO_REUSEADDR, as all do, listen there.
func freeAddress(t *testing.T) *net.TCPAddr {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	must(t, err)
	syscall.CloseOnExec(fd)
	must(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	must(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(fd)
	must(t, err)
	if runtime.GOOS == "linux" {
		t.Cleanup(func() { must(t, syscall.Close(fd)) })
	} else {
		must(t, syscall.Close(fd))
	}
	return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: bound.(*syscall.SockaddrInet4).Port}
}

func minioSite(t *testing.T) site {
	setenv(t, "AWS_ACCESS_KEY_ID=user", "AWS_SECRET_ACCESS_KEY=s3cret-key", "AWS_SESSION_TOKEN=", "AWS_DEFAULT_REGION=", "RESTIC_AWS_ASSUME_ROLE_ARN=",
		"MINIO_ROOT_USER=user", "MINIO_ROOT_PASSWORD=s3cret-key", "MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off")
	g := newGate(t, daemon(t, "minio", "server", "--quiet", "--address", "127.0.0.1:PORT", "--certs-dir", "certs", "data"), plain)
	client, err := minio.New(g.host(), &minio.Options{Creds: credentials.NewStaticV4("user", "s3cret-key", ""), MaxRetries: 30})
	must(t, err)
	must(t, client.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{}))
	return site{location: "s3:" + g.URL + "/bucket/" + prefix, gate: g, put: func(path string, data []byte) {
		_, err := client.PutObject(t.Context(), "bucket", prefix+"/"+path, bytes.NewReader(data), int64(len(data)), minio.PutObjectOptions{})
		must(t, err)
	}}
}

func TestMinioRefusesAWrongKeyAtOnce(t *testing.T) {
	s := minioSite(t)
	t.Setenv("AWS_SECRET_ACCESS_KEY", "s3cret-but-wrong")
	checkRefused(t, s.open(t), "SignatureDoesNotMatch")
}

// program finds one of the system's servers, which are seldom on a user's PATH.
func program(t *testing.T, name string) string {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/usr/lib/openssh:/usr/libexec/openssh:/usr/lib/ssh:/usr/libexec")
	need(t, name)
	path, err := exec.LookPath(name)
	must(t, err)
	return path
}

const nginxSettings = `daemon off; master_process off; pid pid;
events { worker_connections 512; }
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	limit_conn_zone $binary_remote_addr zone=places:64k;
	limit_req_zone $binary_remote_addr zone=quota:64k rate=50r/s;
	server { listen %s; location / { %s proxy_pass %s; proxy_buffering off; } }
}
`

func TestLimitsOfNginx(t *testing.T) {
	nginx := program(t, "nginx")
	for _, limit := range []string{
		"limit_conn places 4;", "limit_conn places 2; limit_conn_status 403;", "limit_conn places 4; limit_conn_status 444;",
		"limit_req zone=quota;", "limit_req zone=quota burst=10 nodelay; limit_req_status 429;", "limit_req zone=quota burst=5;",
	} {
		address := freeAddress(t).String()
		s, handler := plainREST(t, address, slownet.Model{Latency: 10 * time.Millisecond})
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			upstream := httptest.NewServer(handler)
			t.Cleanup(upstream.Close)
			settings := writeFile(t, fmt.Appendf(nil, nginxSettings, address, limit, upstream.URL))
			run(t, "tcp", address, exec.Command(nginx, "-p", t.TempDir(), "-e", "log", "-c", settings))
			l := s.withPack(t)
			const reads = 100
			readTogether(t, l, reads, 10_000)
			must(t, l.SaveLock(t.Context(), "a", []byte("lock")))
			must(t, l.RemoveLock(t.Context(), "a"))
			if retries := l.Stats().Retries; retries == 0 || retries > 2*reads {
				t.Errorf("%d retries", retries)
			}
		})
	}
}

const sshdSettings = `ListenAddress %s
HostKey "%[2]s/host"
AuthorizedKeysFile "%[2]s/key.pub"
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication yes
MaxStartups 2
Subsystem sftp internal-sftp
`

// strictSSH is a site on an sshd that takes two logins at a time, and asks for a password if the key fails.
func strictSSH(t *testing.T, passphrase string) (s site, ssh string, log func() string) {
	need(t, "ssh", "ssh-keygen")
	sshd, dir, address := program(t, "sshd"), t.TempDir(), freeAddress(t)
	for name, phrase := range map[string]string{"host": "", "key": passphrase} {
		must(t, exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-a", "1", "-N", phrase, "-f", filepath.Join(dir, name)).Run())
	}
	if os.Geteuid() == 0 {
		_ = os.Mkdir("/run/sshd", 0o755) // Debian leaves it to the init system.
	}
	settings := writeFile(t, fmt.Appendf(nil, sshdSettings, address, dir))
	run(t, "tcp", address.String(), exec.Command(sshd, "-D", "-f", settings, "-E", filepath.Join(dir, "log")))
	s = localSite(t)
	s.location = "sftp::" + s.location
	ssh = fmt.Sprintf("ssh -F none -i '%s/key' -o IdentitiesOnly=yes -o IdentityAgent=none -o UserKnownHostsFile=/dev/null "+
		"-o StrictHostKeyChecking=no -p %d 127.0.0.1 -s sftp", dir, address.Port)
	return s, ssh, func() string {
		text, err := os.ReadFile(filepath.Join(dir, "log"))
		must(t, err)
		return string(text)
	}
}

func TestLimitsOfSSHD(t *testing.T) {
	s, ssh, _ := strictSSH(t, "")
	s.options.Extended = map[string]string{"sftp.command": ssh}
	l := s.withPack(t)
	if readTogether(t, l, 60, 500_000); l.Stats().Retries > 0 {
		t.Errorf("logins that were turned away cost reads: %+v", l.Stats())
	}
}

func TestAnSFTPServerWithFewHandles(t *testing.T) {
	s, _ := sftpServerSite(t, "")
	s.options.Extended["sftp.command"] = script(t, "ulimit -n 8; exec "+program(t, "sftp-server"))
	l := s.withPack(t)
	if readTogether(t, l, 60, 500_000); l.Stats().Retries == 0 || l.Stats().Retries > 120 {
		t.Errorf("got %+v", l.Stats())
	}
}

func TestNoPasswordIsSentThatWasNotGiven(t *testing.T) {
	s, ssh, log := strictSSH(t, "phrase")
	askpass := filepath.Join(t.TempDir(), "askpass")
	must(t, os.WriteFile(askpass, []byte("#!/bin/sh\necho phrase\n"), 0o700))
	setenv(t, "SSH_ASKPASS="+askpass, "SSH_ASKPASS_REQUIRE=force")
	for _, command := range []string{ssh, script(t, "exec "+ssh)} {
		s.options.Extended = map[string]string{"sftp.command": command}
		l := s.withPack(t)
		if readTogether(t, l, 20, 500_000); strings.Contains(log(), "Failed") {
			t.Errorf("with %s, sshd logged:\n%s", command, log())
		}
	}
}

// sftpServerSite runs OpenSSH's sftp-server with no ssh in between.
func sftpServerSite(t *testing.T, args string) (s site, dir string) {
	s = localSite(t)
	dir, s.location = s.location, "sftp::"+s.location
	s.options.Extended = map[string]string{"sftp.command": program(t, "sftp-server") + " " + args}
	return s, dir
}

func TestSFTPLocks(t *testing.T) {
	for _, test := range []struct {
		args         string
		config, want os.FileMode
	}{{"-u 077", 0o440, 0o660}, {"-u 0", 0o400, 0o600}, {"-P rename", 0o400, 0o600}, {"-P posix-rename", 0o400, 0o600}, {"-u 077 -P fsetstat,setstat", 0o440, 0o600}} {
		s, dir := sftpServerSite(t, test.args)
		s.put("config", nil)
		must(t, os.Chmod(filepath.Join(dir, "config"), test.config))
		must(t, s.open(t).SaveLock(t.Context(), "a", []byte("lock")))
		info, err := os.Stat(filepath.Join(dir, "locks", "a"))
		if must(t, err); info.Mode() != test.want {
			t.Errorf("%+v: got mode %v", test, info.Mode())
		}
	}
}

func TestAForbiddenPackOverSFTP(t *testing.T) {
	s, _ := sftpServerSite(t, "-P open")
	if _, err := read(t, s.withPack(t), pack, 0, 10); !errors.Is(err, backend.ErrUnreadable) {
		t.Errorf("got %v", err)
	}
}

func TestLoginsArePacedForTheWholeLink(t *testing.T) {
	s, _ := sftpServerSite(t, "")
	dir := t.TempDir()
	s.options.Extended["sftp.command"] = script(t, fmt.Sprintf(
		`cd '%s'; [ -e pid ] && [ ! -e refused ] && { date >refused; exit 255; }; echo $$ >pid; echo >>logins; exec %s`, dir, program(t, "sftp-server")))
	l := s.withPack(t)
	var pid int
	text, err := os.ReadFile(filepath.Join(dir, "pid"))
	must(t, err)
	_, err = fmt.Sscan(string(text), &pid)
	must(t, errors.Join(err, syscall.Kill(pid, syscall.SIGKILL)))
	// One refused login fails all that wait. Without pacing, the second reader would log in at once and none would fail.
	readTogether(t, l, 40, 100)
	if logins, err := os.ReadFile(filepath.Join(dir, "logins")); err != nil || len(logins) != 2 || l.Stats().Retries < 5 {
		t.Errorf("%d logins (%v), %+v", len(logins), err, l.Stats())
	}
}
