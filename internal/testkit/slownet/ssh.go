package slownet

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"time"
)

// SSHD is where OpenSSH's server is expected.
const SSHD = "/usr/sbin/sshd"

// SSH is OpenSSH's server on loopback behind a Proxy. It offers sftp alone, to one throwaway key.
type SSH struct {
	*Proxy
	dir, user string
	listener  net.Listener
}

// NewSSH keeps its keys and settings in dir, which must exist.
func NewSSH(dir string, roundTrip time.Duration) (*SSH, error) {
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	s := &SSH{dir: dir, user: me.Username}
	if err := s.configure(); err != nil {
		return nil, err
	}
	if s.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return nil, err
	}
	go s.serve()
	if s.Proxy, err = NewProxy(s.listener.Addr().String(), roundTrip); err != nil {
		_ = s.listener.Close()
		return nil, err
	}
	return s, nil
}

const serverSettings = `HostKey "%[1]s/host"
AuthorizedKeysFile "%[1]s/client.pub"
AuthenticationMethods publickey
StrictModes no
UsePAM no
UseDNS no
DisableForwarding yes
ForceCommand internal-sftp
Subsystem sftp internal-sftp
`

const clientSettings = `IdentityFile "%[1]s/client"
IdentitiesOnly yes
IdentityAgent none
UserKnownHostsFile "%[1]s/known_hosts"
HostKeyAlias linksim
StrictHostKeyChecking yes
LogLevel ERROR
`

func (s *SSH) configure() error {
	for _, name := range []string{"host", "client"} {
		if out, err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(s.dir, name)).CombinedOutput(); err != nil {
			return fmt.Errorf("ssh-keygen: %w: %s", err, out)
		}
	}
	hostKey, err := os.ReadFile(filepath.Join(s.dir, "host.pub"))
	if err != nil {
		return err
	}
	for name, text := range map[string]string{
		"sshd_config": fmt.Sprintf(serverSettings, s.dir),
		"ssh_config":  fmt.Sprintf(clientSettings, s.dir),
		"known_hosts": "linksim " + string(hostKey),
	} {
		if err := os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600); err != nil {
			return err
		}
	}
	// Debian's sshd needs this directory when it runs as root, and leaves it to the init system.
	if os.Geteuid() == 0 {
		_ = os.Mkdir("/run/sshd", 0o755)
	}
	return nil
}

// serve starts a server for each connection, which ends with it.
func (s *SSH) serve() {
	for {
		conn, err := s.listener.Accept()
		if err != nil {
			return
		}
		if socket, err := conn.(*net.TCPConn).File(); err == nil {
			cmd := exec.Command(SSHD, "-i", "-f", filepath.Join(s.dir, "sshd_config"), "-E", filepath.Join(s.dir, "sshd.log"))
			cmd.Stdin, cmd.Stdout = socket, socket
			if cmd.Start() == nil {
				go func() { _ = cmd.Wait() }()
			}
			_ = socket.Close()
		}
		_ = conn.Close()
	}
}

// Location returns the repository location of an absolute path.
func (s *SSH) Location(path string) string {
	return fmt.Sprintf("sftp://%s@127.0.0.1:%d/%s", s.user, s.Port(), path)
}

// Args returns the value for -o sftp.args.
func (s *SSH) Args() string { return fmt.Sprintf("-F '%s'", filepath.Join(s.dir, "ssh_config")) }

// Close stops the server and its connections.
func (s *SSH) Close() {
	_ = s.listener.Close()
	s.Proxy.Close()
}
