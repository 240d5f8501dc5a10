// Command slowssh runs restic or restic-rush against a local repository over
// sftp with added delay, and prints how long it took.
//
//	slowssh [-delay 40ms] REPOSITORY PROGRAM [ARGUMENT...]
package main

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
)

func main() {
	delay := flag.Duration("delay", 40*time.Millisecond, "added to each round trip")
	flag.Parse()
	if err := run(*delay, flag.Args()); err != nil {
		log.Fatal(err)
	}
}

func run(delay time.Duration, args []string) error {
	if len(args) < 2 {
		return errors.New("usage: slowssh [-delay 40ms] REPOSITORY PROGRAM [ARGUMENT...]")
	}
	repo, err := filepath.Abs(args[0])
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "slowssh")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	server, err := slownet.NewSSH(dir, delay)
	if err != nil {
		return err
	}
	defer server.Close()
	cmd := exec.Command(args[1], append([]string{"-r", server.Location(repo), "-o", "sftp.args=" + server.Args()}, args[2:]...)...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	start := time.Now()
	err = cmd.Run()
	fmt.Fprintf(os.Stderr, "%.2f s, %d ssh connections\n", time.Since(start).Seconds(), server.Accepted())
	return err
}
