package bench

import (
	"encoding/csv"
	"fmt"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// defaultStuckTimeout is that of both programs.
const defaultStuckTimeout = 5 * time.Minute

// Job is what the user asked for, in a form that can be handed to a child.
type Job struct {
	Session session.Options
	// Password returns the one that opened the repository.
	Password  func() string
	Subfolder string
	Rules     filter.Rules
}

// environ replaces the variables that the job overrides. The location and the
// password go here because other users can read a process's arguments.
func (j Job) environ(inherited []string) []string {
	env := slices.DeleteFunc(slices.Clone(inherited), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		if own, ok := strings.CutPrefix(name, "RESTIC_RUSH_"); ok {
			return own != "DISABLE_KERNELS" && own != "HANDED_TO" && own != "RESTIC"
		}
		return strings.HasPrefix(name, "RESTIC_PASSWORD") || strings.HasPrefix(name, "RESTIC_REPOSITORY") ||
			name == "RESTIC_CACERT" || name == "RESTIC_CACHE_DIR"
	})
	return append(env, "RESTIC_REPOSITORY="+j.Session.Repository, "RESTIC_PASSWORD="+j.Password(), "RESTIC_PROGRESS_FPS="+statusesPerSecond)
}

// mask hides a location's credentials in a child's message.
func (j Job) mask(message string) string {
	return strings.ReplaceAll(message, j.Session.Repository, location.Display(j.Session.Repository))
}

type flagList []string

func (l *flagList) add(name string, values ...string) {
	for _, value := range values {
		*l = append(*l, "--"+name+"="+value)
	}
}

// addIf leaves out what is unset, which an older restic may not know.
func (l *flagList) addIf(set bool, name, value string) {
	if set {
		l.add(name, value)
	}
}

// flags are those that both programs understand. extended adds to the user's -o options.
func (j Job) flags(extended map[string]string) flagList {
	var l flagList
	o, at := &j.Session, &j.Session.Location
	l.addIf(j.Password() == "", "insecure-no-password", "true")
	l.addIf(o.KeyHint != "", "key-hint", o.KeyHint)
	l.addIf(o.NoLock, "no-lock", "true")
	l.addIf(o.NoCache, "no-cache", "true")
	l.addIf(o.RetryLock > 0, "retry-lock", o.RetryLock.String())
	l.addIf(at.LimitDownloadKiB > 0, "limit-download", strconv.Itoa(at.LimitDownloadKiB))
	l.addIf(at.StuckTimeout != defaultStuckTimeout, "stuck-request-timeout", at.StuckTimeout.String())
	l.addIf(at.TLSClientCert != "", "tls-client-cert", at.TLSClientCert)
	l.addIf(at.InsecureTLS, "insecure-tls", "true")
	l.addIf(at.UserAgent != "", "http-user-agent", at.UserAgent)
	for _, file := range at.CACerts {
		l.add("cacert", csvField(file))
	}
	options := map[string]string{}
	maps.Copy(options, at.Extended)
	maps.Copy(options, extended)
	for _, key := range slices.Sorted(maps.Keys(options)) {
		l.add("option", csvField(key+"="+options[key]))
	}
	l.add("include", j.Rules.Include.Exact...)
	l.add("iinclude", j.Rules.Include.IgnoreCase...)
	l.add("exclude", j.Rules.Exclude.Exact...)
	l.add("iexclude", j.Rules.Exclude.IgnoreCase...)
	for _, literal := range j.Rules.Paths { // restic has no --files-from here
		l.add("include", escapeGlob.Replace(path.Clean("/"+literal)))
	}
	return l
}

var escapeGlob = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`)

func csvField(value string) string {
	var line strings.Builder
	_ = csv.NewWriter(&line).WriteAll([][]string{{value}}) // a Builder does not fail
	return strings.TrimSuffix(line.String(), "\n")
}

// tuning has the flags that only restic-rush takes.
func (j Job) tuning() flagList {
	var l flagList
	t := &j.Session.Tuning
	l.addIf(t.Memory > 0, "memory", fmt.Sprint(t.Memory))
	l.addIf(t.Policy != "", "policy", t.Policy)
	return l
}

// mirrors hands them to restic-rush. Its variable holds one location only; several were arguments of this process too.
func (j Job) mirrors() (l flagList, env []string) {
	for i, m := range j.Session.Mirrors {
		if len(j.Session.Mirrors) == 1 {
			env = append(env, "RESTIC_RUSH_MIRROR="+m.Location)
		} else {
			l.add("mirror", m.Location)
		}
		if m.Password != nil {
			variable := fmt.Sprint("RESTIC_PASSWORD_OF_MIRROR_", i+1)
			env = append(env, variable+"="+*m.Password)
			l.add("mirror-password-command", "printenv "+variable)
		}
	}
	return l, env
}
