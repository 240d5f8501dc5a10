package main

import (
	"crypto/md5"
	"errors"
	"fmt"
	"strings"
)

const control = `Package: restic-rush
Version: %s
Architecture: %s
Maintainer: The restic-rush authors
Installed-Size: %d
Recommends: ca-certificates
Suggests: restic, openssh-client, rclone
Section: utils
Priority: optional
Description: fast restores from restic repositories
 restic-rush restores from existing restic repositories, with restic's flags.
 It hands the commands that it lacks to restic, and is installed beside it.
`

// deb writes the package directly, so that any system can build it and always gets the same bytes.
func (c content) deb() ([]byte, error) {
	manual, err := gzipped(c.manual)
	if err != nil {
		return nil, err
	}
	files := append(under("./usr/share/doc/"+program, append(c.documents(), file{"copyright", plain, c.license})),
		file{"./usr/bin/" + program, executable, c.binary},
		file{"./usr/share/man/man1/" + program + ".1.gz", plain, manual},
		file{"./usr/share/bash-completion/completions/" + program, plain, c.bash},
		file{"./usr/share/fish/vendor_completions.d/" + program + ".fish", plain, c.fish},
		file{"./usr/share/zsh/vendor-completions/_" + program, plain, c.zsh},
	)
	var sums []byte
	kib := 0
	for _, f := range files {
		sums = fmt.Appendf(sums, "%x  %s\n", md5.Sum(f.data), strings.TrimPrefix(f.name, "./"))
		kib += (len(f.data) + 1023) / 1024
	}
	// To Debian, a tilde marks a version before the release.
	version := strings.Replace(c.version, "-", "~", 1)
	head, headErr := tarball([]file{
		{"./control", plain, fmt.Appendf(nil, control, version, c.target.arch, kib)},
		{"./md5sums", plain, sums},
	}, c.date)
	body, bodyErr := tarball(files, c.date)

	ar := []byte("!<arch>\n")
	for _, member := range []file{{"debian-binary", plain, []byte("2.0\n")}, {"control.tar.gz", plain, head}, {"data.tar.gz", plain, body}} {
		ar = fmt.Appendf(ar, "%-16s%-12d%-6d%-6d%-8o%-10d`\n%s", member.name, c.date.Unix(), 0, 0, 0o100000|member.mode, len(member.data), member.data)
		if len(member.data)%2 == 1 {
			ar = append(ar, '\n')
		}
	}
	return ar, errors.Join(headErr, bodyErr)
}
