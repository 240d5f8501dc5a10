// Package b2 reads a repository through Backblaze B2's native API.
package b2

import (
	"bytes"
	"context"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"sync/atomic"

	"github.com/Backblaze/blazer/base"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/login"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/objects"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// pageSize is the most names that B2 bills as one transaction.
const pageSize = 1000

// Config locates a repository in a bucket.
type Config struct {
	Bucket, Prefix string
	Endpoint       string // where to log in
}

// Parse reads what follows "b2:" in a location.
func Parse(location string) (Config, error) {
	bucket, prefix, _ := objects.Cut(location)
	if !regexp.MustCompile(`^[-0-9A-Za-z]{6,63}$`).MatchString(bucket) {
		return Config{}, errors.New("want b2:BUCKET[:PATH], where the bucket's name has 6 to 63 letters, digits and dashes")
	}
	return Config{Bucket: bucket, Prefix: prefix, Endpoint: base.APIBase}, nil
}

type store struct {
	Config
	account, key string
	web.Closer

	logins *login.Pacer
	bucket atomic.Pointer[base.Bucket] // carries the token; nil before the login
}

// New takes the account from B2_ACCOUNT_ID and B2_ACCOUNT_KEY. It logs in with the first request.
func New(c Config, transport *web.Transport) (backend.Backend, error) {
	s := &store{Config: c, account: os.Getenv("B2_ACCOUNT_ID"), key: os.Getenv("B2_ACCOUNT_KEY"), Closer: web.Closer{Transport: transport}}
	if s.account == "" || s.key == "" {
		return nil, errors.New("set B2_ACCOUNT_ID and B2_ACCOUNT_KEY to an application key's ID and secret")
	}
	s.logins = login.NewPacer()
	return web.Explained{Backend: s}, nil
}

// login returns the bucket with a token other than the expired one's.
func (s *store) login(ctx context.Context, expired *base.Bucket) (*base.Bucket, error) {
	if bucket := s.bucket.Load(); bucket != expired {
		return bucket, nil
	}
	err := s.logins.Do(ctx, func() error {
		if s.bucket.Load() != expired {
			return nil
		}
		return web.Call(ctx, s.authorize)
	})
	if err != nil {
		return nil, web.Transient(err) // It has been explained, and stays permanent if it is.
	}
	return s.bucket.Load(), nil
}

func (s *store) authorize(ctx context.Context) error {
	account, err := base.AuthorizeAccount(ctx, s.account, s.key, base.Transport(s.Transport), base.SetAPIBase(s.Endpoint))
	if err != nil {
		return err
	}
	buckets, err := account.ListBuckets(ctx, s.Bucket)
	if err != nil {
		return err
	}
	for _, bucket := range buckets {
		if bucket.Name == s.Bucket {
			s.bucket.Store(bucket)
			return nil
		}
	}
	return fmt.Errorf("bucket %s: %w", s.Bucket, backend.ErrNotFound)
}

// withBucket logs in again once if the token has expired, as it does after a day.
func (s *store) withBucket(ctx context.Context, requests func(*base.Bucket) error) error {
	bucket, err := s.login(ctx, nil)
	if err != nil {
		return err
	}
	err = requests(bucket)
	if _, code, _ := base.MsgCode(err); code != "expired_auth_token" && code != "bad_auth_token" {
		return err
	}
	if bucket, err = s.login(ctx, bucket); err != nil {
		return err
	}
	return requests(bucket)
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	for start := ""; ; {
		var page []*base.File
		var next string
		err := s.withBucket(ctx, func(bucket *base.Bucket) (err error) {
			page, next, err = bucket.ListFileNames(ctx, pageSize, start, objects.Dir(s.Prefix, kind), "")
			return err
		})
		for i := 0; err == nil && i < len(page); i++ {
			err = objects.Add(ctx, &list, s.Prefix, kind, page[i].Name, page[i].Size)
		}
		if start = next; err != nil || next == "" {
			return list, err
		}
	}
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (body io.ReadCloser, err error) {
	err = s.withBucket(ctx, func(bucket *base.Bucket) error {
		body, err = bucket.DownloadFileByName(ctx, objects.Key(s.Prefix, file), offset, length, false)
		return err
	})
	return body, err
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	key, sum := objects.LockKey(s.Prefix, name), sha1.Sum(data)
	return s.withBucket(ctx, func(bucket *base.Bucket) error {
		target, err := bucket.GetUploadURL(ctx)
		if err != nil {
			return err
		}
		_, err = target.UploadFile(ctx, bytes.NewReader(data), len(data), key, "application/octet-stream", hex.EncodeToString(sum[:]), nil)
		return err
	})
}

// RemoveLock deletes every version, since a repeated upload leaves several. A key that may not delete hides the file.
func (s *store) RemoveLock(ctx context.Context, name string) error {
	key := objects.LockKey(s.Prefix, name)
	return s.withBucket(ctx, func(bucket *base.Bucket) error {
		versions, _, _, err := bucket.ListFileVersions(ctx, pageSize, key, "", key, "")
		for i := 0; err == nil && i < len(versions) && versions[i].Name == key; i++ {
			err = versions[i].DeleteFileVersion(ctx)
		}
		if status, _, _ := base.MsgCode(err); status == http.StatusUnauthorized {
			_, err = bucket.HideFile(ctx, key)
		}
		return err
	})
}
