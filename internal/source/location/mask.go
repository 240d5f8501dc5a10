package location

import (
	"net/url"
	"os"
	"strings"
)

var secretVariables = []string{
	"RESTIC_REST_PASSWORD", "AWS_SECRET_ACCESS_KEY", "AWS_SECRET_KEY", "AWS_SESSION_TOKEN", "MINIO_SECRET_KEY", "MINIO_ROOT_PASSWORD",
	"AZURE_ACCOUNT_KEY", "AZURE_ACCOUNT_SAS", "AZURE_CLIENT_SECRET", "GOOGLE_ACCESS_TOKEN", "B2_ACCOUNT_KEY",
	"OS_PASSWORD", "OS_AUTH_TOKEN", "OS_APPLICATION_CREDENTIAL_SECRET", "ST_KEY",
}

// Display returns a location with its credentials masked, even if it is malformed.
func Display(repo string) string {
	if remote, ok := strings.CutPrefix(repo, "rclone:"); ok {
		repo = "rclone:" + maskRcloneParameters(remote)
	}
	if before, _, after, found := cutPassword(repo); found {
		return before + "***" + after
	}
	return repo
}

// cutPassword finds the password of "...://user:password@host". It reaches to the
// last @, since people leave special characters in a password unescaped.
func cutPassword(repo string) (before, password, after string, found bool) {
	start := strings.Index(repo, "://") + len("://")
	if start < len("://") {
		// The http:// of a rest location is easily forgotten.
		if !strings.HasPrefix(repo, "rest:") {
			return "", "", "", false
		}
		start = len("rest:")
	}
	end := strings.LastIndex(repo, "@")
	if end < start {
		return "", "", "", false
	}
	user, password, found := strings.Cut(repo[start:end], ":")
	return repo[:start] + user + ":", password, repo[end:], found
}

// maskRcloneParameters hides the settings of a connection string such as ":s3,secret_access_key=KEY:bucket".
func maskRcloneParameters(remote string) string {
	first, last := strings.IndexByte(remote, ','), strings.LastIndexByte(remote, ':')
	if first < 0 || !strings.Contains(remote[first:], "=") {
		return remote
	}
	if last < strings.LastIndexAny(remote, `='"`) {
		last = len(remote)
	}
	return remote[:first] + ",***" + remote[last:]
}

// Secrets returns the texts that no message may hold.
func Secrets(repo string) []string {
	_, password, _, _ := cutPassword(repo)
	plain, _ := url.PathUnescape(password)
	list := []string{password, plain}
	if remote, ok := strings.CutPrefix(repo, "rclone:"); ok && Display(repo) != repo {
		list = append(list, remote)
	}
	for _, name := range secretVariables {
		list = append(list, os.Getenv(name))
	}
	return list
}
