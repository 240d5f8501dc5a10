//go:build unix

package location_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"github.com/ncw/swift/v2"
	"github.com/ncw/swift/v2/swifttest"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/repoadapter/backend/b2"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Every repository is under this prefix, which needs escaping.
const prefix = "my backups/r+1"

func setenv(t *testing.T, pairs ...string) {
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
}

func send(t *testing.T, method, target string, body []byte) {
	req, err := http.NewRequestWithContext(t.Context(), method, target, bytes.NewReader(body))
	must(t, err)
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	must(t, resp.Body.Close())
	if resp.StatusCode != http.StatusOK {
		t.Fatalf("%s %s: %s", method, target, resp.Status)
	}
}

func s3Site(t *testing.T) site {
	setenv(t, "AWS_ACCESS_KEY_ID=id", "AWS_SECRET_ACCESS_KEY=s3cret-key", "AWS_SESSION_TOKEN=", "AWS_DEFAULT_REGION=", "RESTIC_AWS_ASSUME_ROLE_ARN=")
	store := s3mem.New()
	must(t, store.CreateBucket("bucket"))
	g := newGate(t, gofakes3.New(store).Server(), secure)
	s := site{location: "s3:" + g.host() + "/bucket/" + prefix, gate: g, pageSize: 1000}
	s.options.CACerts = []string{g.caFile(t)}
	s.put = func(path string, data []byte) {
		meta := map[string]string{"Last-Modified": "Mon, 01 Jan 2024 00:00:00 GMT"}
		_, err := store.PutObject("bucket", prefix+"/"+path, meta, bytes.NewReader(data), int64(len(data)), nil)
		must(t, err)
	}
	return s
}

func azureSite(t *testing.T) site {
	key := base64.StdEncoding.EncodeToString([]byte("s3cret-key"))
	t.Setenv("AZURITE_ACCOUNTS", "account:"+key)
	g := newGate(t, daemon(t, "azurite-blob", "--blobHost", "127.0.0.1", "--blobPort", "PORT",
		"--inMemoryPersistence", "--disableTelemetry", "--skipApiVersionCheck", "--silent"), secure)
	// The @ turns "account.blob." into the URL's user, which leaves loopback as its host.
	setenv(t, "AZURE_ACCOUNT_NAME=account", "AZURE_ACCOUNT_KEY="+key, "AZURE_ENDPOINT_SUFFIX=@"+g.host()+"/account")
	s := site{location: "azure:bucket:/" + prefix, gate: g}
	s.options.CACerts = []string{g.caFile(t)}
	s.options.Extended = map[string]string{"azure.access-tier": "hot"} // Azurite refuses restic's empty default.
	client := azureClient(t, g)
	_, err := client.Create(t.Context(), nil)
	must(t, err)
	s.put = func(path string, data []byte) {
		_, err := client.NewBlockBlobClient(prefix+"/"+path).UploadBuffer(t.Context(), data, nil)
		must(t, err)
	}
	return s
}

func azureClient(t *testing.T, g *gate) *container.Client {
	credential, err := container.NewSharedKeyCredential("account", os.Getenv("AZURE_ACCOUNT_KEY"))
	must(t, err)
	client, err := container.NewClientWithSharedKeyCredential(g.URL+"/account/bucket", credential,
		&container.ClientOptions{ClientOptions: azcore.ClientOptions{Transport: g.Client()}})
	must(t, err)
	return client
}

func gsSite(t *testing.T) site {
	g := newGate(t, nil, plain)
	g.next = daemon(t, "fake-gcs-server", "-scheme", "http", "-host", "127.0.0.1", "-port", "PORT",
		"-backend", "memory", "-external-url", g.URL, "-public-host", g.host(), "-log-level", "error")
	setenv(t, "STORAGE_EMULATOR_HOST="+g.host(), "GOOGLE_ACCESS_TOKEN=s3cret-key")
	send(t, http.MethodPost, g.URL+"/storage/v1/b", []byte(`{"name":"bucket"}`))
	return site{location: "gs:bucket:/" + prefix, gate: g, put: func(path string, data []byte) {
		send(t, http.MethodPost, g.URL+"/upload/storage/v1/b/bucket/o?uploadType=media&name="+url.QueryEscape(prefix+"/"+path), data)
	}}
}

func swiftSite(t *testing.T) site {
	server, err := swifttest.NewSwiftServer("127.0.0.1")
	must(t, err)
	t.Cleanup(server.Close)
	target, err := url.Parse(server.AuthURL)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: target.Host})
	g := newGate(t, withRanges(proxy), plain)
	proxy.ErrorLog, proxy.ModifyResponse = quiet, func(resp *http.Response) error {
		resp.Header.Set("X-Storage-Url", strings.Replace(resp.Header.Get("X-Storage-Url"), target.Host, g.host(), 1))
		return nil
	}
	setenv(t, "ST_AUTH="+g.URL+target.Path, "ST_USER="+swifttest.TEST_ACCOUNT, "ST_KEY="+swifttest.TEST_ACCOUNT,
		"OS_AUTH_URL=", "OS_USERNAME=", "OS_PASSWORD=", "OS_STORAGE_URL=", "OS_AUTH_TOKEN=")
	conn := &swift.Connection{AuthUrl: server.AuthURL, UserName: swifttest.TEST_ACCOUNT, ApiKey: swifttest.TEST_ACCOUNT}
	must(t, conn.ContainerCreate(t.Context(), "bucket", nil))
	return site{location: "swift:bucket:/" + prefix, gate: g, pageSize: 1000, put: func(path string, data []byte) {
		must(t, conn.ObjectPutBytes(t.Context(), "bucket", prefix+"/"+path, data, "binary/octet-stream"))
	}}
}

// withRanges answers Range as Swift documents it. The library's test server sends neither 206 nor 416.
func withRanges(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") == "" {
			next.ServeHTTP(w, r)
			return
		}
		whole, unranged := httptest.NewRecorder(), r.Clone(r.Context())
		unranged.Header.Del("Range")
		if next.ServeHTTP(whole, unranged); whole.Code != http.StatusOK {
			w.WriteHeader(whole.Code)
			return
		}
		http.ServeContent(w, r, "", time.Now(), bytes.NewReader(whole.Body.Bytes()))
	}
}

func b2Site(t *testing.T) site { return b2SiteOn(t, new(fakeB2)) }

func b2SiteOn(t *testing.T, fake *fakeB2) site {
	setenv(t, "B2_ACCOUNT_ID=id", "B2_ACCOUNT_KEY=s3cret-key")
	g := newGate(t, fake, plain)
	config, err := b2.Parse(fmt.Sprintf("%s:/%s", fakeBucket, prefix))
	must(t, err)
	config.Endpoint = g.URL
	return site{
		gate: g, pageSize: 1000, copyIn: true,
		put: func(path string, data []byte) { fake.locked(func() { fake.add(prefix+"/"+path, "upload", data) }) },
		connect: func(o location.Options) *link.Link {
			transport, err := web.NewTransport(web.Options{})
			must(t, err)
			raw, err := b2.New(config, transport)
			must(t, err)
			return link.New(raw, link.Config{RetryFor: o.RetryFor})
		},
	}
}
