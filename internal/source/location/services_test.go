//go:build unix

package location_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// withPack opens a site that holds the known pack.
func (s site) withPack(t *testing.T) *link.Link {
	s.put(pack.Path(), content)
	return s.open(t)
}

// checkRefused wants the first request to fail for good, naming cause and not the password.
func checkRefused(t *testing.T, l *link.Link, cause string) {
	t.Helper()
	_, err := read(t, l, pack, 0, 10)
	if err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "s3cret") || l.Stats().Retries > 0 {
		t.Errorf("got %v after %d retries, want %q at once", err, l.Stats().Retries, cause)
	}
}

func TestRESTCredentials(t *testing.T) {
	s := restSite(t)
	s.put(pack.Path(), content)
	s.location = "rest:https://me:s3cret-but-wrong@" + s.gate.host()
	checkRefused(t, s.open(t), "401 Unauthorized")

	s.location = "rest:" + s.gate.URL
	setenv(t, "RESTIC_REST_USERNAME=me", "RESTIC_REST_PASSWORD=s3cret/word")
	checkRead(t, s.open(t), 5, 5)

	s.options.CACerts = nil
	checkRefused(t, s.open(t), "--cacert")
	s.options.InsecureTLS = true
	checkRead(t, s.open(t), 5, 5)
}

func TestRESTOverUnixSocket(t *testing.T) {
	s := localSite(t)
	// The test's own directory can be too long for a socket's name.
	dir, err := os.MkdirTemp("", "rest")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	listener, err := net.Listen("unix", socket)
	must(t, err)
	newGate(t, http.StripPrefix("/repo", slownet.New(s.location, slownet.Model{})), func(server *httptest.Server) {
		must(t, server.Listener.Close())
		server.Listener = listener
		server.Start()
	})
	s.location = "rest:http+unix://" + socket + ":/repo/"
	checkRead(t, s.withPack(t), 5, 5)
}

func TestS3ColdStorage(t *testing.T) {
	s := s3Site(t)
	var asked, polls atomic.Int64
	s.gate.during(t, func(w http.ResponseWriter, r *http.Request) bool {
		switch {
		case r.URL.Query().Has("restore"):
			body, _ := io.ReadAll(r.Body)
			if asked.Add(1); !strings.Contains(string(body), "<Days>2</Days>") || !strings.Contains(string(body), "<Tier>Bulk</Tier>") {
				t.Errorf("asked for %s", body)
			}
			w.WriteHeader(http.StatusAccepted)
			return true
		case r.Method == http.MethodHead:
			w.Header().Set("X-Amz-Storage-Class", "GLACIER")
			if asked.Load() > 0 && polls.Add(1) == 1 {
				w.Header().Set("X-Amz-Restore", `ongoing-request="true"`)
			} else if asked.Load() > 0 {
				w.Header().Set("X-Amz-Restore", `ongoing-request="false", expiry-date="`+time.Now().UTC().AddDate(0, 0, 3).Format(http.TimeFormat)+`"`)
			}
		case strings.HasSuffix(r.URL.Path, pack.Name) && polls.Load() < 2:
			http.Error(w, "<Error><Code>InvalidObjectState</Code></Error>", http.StatusForbidden)
			return true
		}
		return false
	})
	l := s.withPack(t)
	must(t, l.Thaw(t.Context(), []string{pack.Name}))
	if _, err := read(t, l, pack, 0, 10); !errors.Is(err, backend.ErrArchived) || asked.Load() != 0 {
		t.Errorf("without s3.enable-restore: got %v after %d requests to thaw", err, asked.Load())
	}
	s.options.Extended = map[string]string{
		"s3.enable-restore": "true", "s3.restore-days": "2", "s3.restore-tier": "Bulk", "s3.list-objects-v1": "true",
	}
	l = s.open(t)
	must(t, l.Thaw(t.Context(), []string{pack.Name}))
	checkRead(t, l, 5, 5)
	if got := names(t, l, backend.Pack); asked.Load() != 1 || len(got) != 1 {
		t.Errorf("asked %d times, listed %q", asked.Load(), got)
	}
}

func TestS3MissingBucket(t *testing.T) {
	s := s3Site(t)
	s.location = "s3:" + s.gate.URL + "/absent"
	if _, err := read(t, s.open(t), backend.File{Kind: backend.Config}, 0, 0); !errors.Is(err, backend.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}

func TestAzureSignatureAndArchive(t *testing.T) {
	s := azureSite(t)
	s.put(pack.Path(), content)
	client := azureClient(t, s.gate)
	signed, err := client.GetSASURL(sas.ContainerPermissions{Read: true}, time.Now().Add(time.Hour), nil)
	must(t, err)
	u, err := url.Parse(signed)
	must(t, err)
	setenv(t, "AZURE_ACCOUNT_KEY=", "AZURE_ACCOUNT_SAS=?"+strings.Replace(u.RawQuery, "sig=", "sig=s3cret", 1))
	checkRefused(t, s.open(t), "403 Forbidden")
	t.Setenv("AZURE_ACCOUNT_SAS", u.RawQuery)
	l := s.open(t)
	checkRead(t, l, 5, 5)

	_, err = client.NewBlobClient(prefix+"/"+pack.Path()).SetTier(t.Context(), blob.AccessTierArchive, nil)
	must(t, err)
	if _, err := read(t, l, pack, 0, 10); !errors.Is(err, backend.ErrArchived) {
		t.Errorf("an archived blob: got %v", err)
	}
}

func TestSwiftLogsInAgain(t *testing.T) {
	s := swiftSite(t)
	l := s.withPack(t)
	checkRead(t, l, 5, 5)
	var expired atomic.Bool
	s.gate.during(t, func(_ http.ResponseWriter, r *http.Request) bool {
		if !expired.Swap(true) {
			r.Header.Set("X-Auth-Token", "AUTH_tkexpired")
		}
		return false
	})
	checkRead(t, l, 5, 5)
	t.Setenv("ST_KEY", "s3cret-but-wrong")
	checkRefused(t, s.open(t), "401 Unauthorized")
}

func TestB2TokensAndLimitedKeys(t *testing.T) {
	fake := &fakeB2{noDelete: true}
	s := b2SiteOn(t, fake)
	l := s.withPack(t)
	must(t, l.SaveLock(t.Context(), "a", []byte("lock")))
	fake.locked(func() { fake.expired = fake.logins })
	checkRead(t, l, 5, 5)
	must(t, l.RemoveLock(t.Context(), "a"))
	if got := names(t, l, backend.Lock); len(got) != 0 || fake.logins != 2 {
		t.Errorf("locks %q after %d logins", got, fake.logins)
	}
	t.Setenv("B2_ACCOUNT_KEY", "s3cret-but-wrong")
	checkRefused(t, s.open(t), "401 Unauthorized")
}
