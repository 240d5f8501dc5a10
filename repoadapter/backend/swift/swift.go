// Package swift reads a repository from OpenStack Swift.
package swift

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ncw/swift/v2"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/login"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/objects"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Config locates a repository in a container.
type Config struct{ Container, Prefix string }

// Parse reads what follows "swift:" in a location.
func Parse(location string) (Config, error) {
	container, prefix, _ := strings.Cut(location, ":")
	if container == "" || !strings.HasPrefix(prefix, "/") {
		return Config{}, errors.New("want swift:CONTAINER:/[PATH]")
	}
	return Config{container, prefix[1:]}, nil
}

type store struct {
	Config
	conn *swift.Connection
	web.Closer

	logins *login.Pacer
	tokens atomic.Int64 // counts the logins that succeeded
}

// New takes the account from restic's OS_ and ST_ variables. It logs in with the first request.
func New(c Config, transport *web.Transport) (backend.Backend, error) {
	// The caller judges when a request has stalled.
	const never = 24 * time.Hour
	env := os.Getenv
	conn := &swift.Connection{
		AuthUrl:                     cmp.Or(env("OS_AUTH_URL"), env("ST_AUTH")),
		UserName:                    cmp.Or(env("OS_USERNAME"), env("ST_USER")),
		ApiKey:                      cmp.Or(env("OS_PASSWORD"), env("ST_KEY")),
		Tenant:                      cmp.Or(env("OS_PROJECT_NAME"), env("OS_TENANT_NAME")),
		TenantId:                    env("OS_TENANT_ID"),
		Region:                      env("OS_REGION_NAME"),
		UserId:                      env("OS_USER_ID"),
		Domain:                      env("OS_USER_DOMAIN_NAME"),
		DomainId:                    env("OS_USER_DOMAIN_ID"),
		TenantDomain:                env("OS_PROJECT_DOMAIN_NAME"),
		TenantDomainId:              env("OS_PROJECT_DOMAIN_ID"),
		TrustId:                     env("OS_TRUST_ID"),
		ApplicationCredentialId:     env("OS_APPLICATION_CREDENTIAL_ID"),
		ApplicationCredentialName:   env("OS_APPLICATION_CREDENTIAL_NAME"),
		ApplicationCredentialSecret: env("OS_APPLICATION_CREDENTIAL_SECRET"),
		StorageUrl:                  env("OS_STORAGE_URL"),
		AuthToken:                   env("OS_AUTH_TOKEN"),

		Transport: transport, Retries: -1, ConnectTimeout: never, Timeout: never,
		// Ceph may send a page that is not full before the last.
		PartialPageFetchThreshold: 50,
	}
	if conn.AuthUrl == "" && !conn.Authenticated() {
		return nil, errors.New("set OS_AUTH_URL or ST_AUTH with an account, or OS_STORAGE_URL with OS_AUTH_TOKEN")
	}
	return web.Explained{Backend: &store{Config: c, conn: conn, Closer: web.Closer{Transport: transport}, logins: login.NewPacer()}}, nil
}

// withToken logs in first if need be, or again once if the token has expired.
func (s *store) withToken(ctx context.Context, request func() error) error {
	token := s.tokens.Load()
	if s.conn.Authenticated() {
		err := request()
		if reply, ok := errors.AsType[*swift.Error](err); !ok || reply.StatusCode != http.StatusUnauthorized || s.conn.AuthUrl == "" {
			return err
		}
	}
	err := s.logins.Do(ctx, func() error {
		if s.tokens.Load() != token {
			return nil
		}
		err := web.Call(ctx, s.conn.Authenticate)
		if err == nil {
			s.tokens.Add(1)
		}
		return err
	})
	if err != nil {
		return web.Transient(err) // It has been explained, and stays permanent if it is.
	}
	return request()
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	options := &swift.ObjectsOpts{Prefix: objects.Dir(s.Prefix, kind)}
	err := s.conn.ObjectsWalk(ctx, s.Container, options, func(ctx context.Context, options *swift.ObjectsOpts) (any, error) {
		var page []swift.Object
		err := s.withToken(ctx, func() (err error) {
			page, err = s.conn.Objects(ctx, s.Container, options)
			return err
		})
		for i := 0; err == nil && i < len(page); i++ {
			if page[i].ContentType != "application/directory" {
				err = objects.Add(ctx, &list, s.Prefix, kind, page[i].Name, page[i].Bytes)
			}
		}
		return page, err
	})
	return list, err
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (body io.ReadCloser, err error) {
	headers := swift.Headers{}
	if byteRange := web.Range(offset, length); byteRange != "" {
		headers["Range"] = byteRange
	}
	err = s.withToken(ctx, func() error {
		body, _, err = s.conn.ObjectOpen(ctx, s.Container, objects.Key(s.Prefix, file), false, headers)
		return err
	})
	return body, err
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	return s.withToken(ctx, func() error {
		return s.conn.ObjectPutBytes(ctx, s.Container, objects.LockKey(s.Prefix, name), data, "binary/octet-stream")
	})
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	return s.withToken(ctx, func() error { return s.conn.ObjectDelete(ctx, s.Container, objects.LockKey(s.Prefix, name)) })
}
