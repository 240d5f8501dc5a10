// Package s3 reads a repository from Amazon S3 or a store that speaks its protocol.
package s3

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"golang.org/x/time/rate"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/objects"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Backend is a backend.Backend that can also thaw packs.
type Backend struct {
	backend.Backend
	store *store
}

type store struct {
	Config
	client      minio.Core
	credentials *credentials.Credentials
	renewal     rate.Sometimes
	web.Closer
}

// New finds credentials as restic does. Only an instance's role costs a request.
func New(c Config, transport *web.Transport) (*Backend, error) {
	c.Region = cmp.Or(c.Region, os.Getenv("AWS_DEFAULT_REGION"))
	lookup, err := c.bucketLookup()
	if err != nil {
		return nil, err
	}
	creds, err := c.findCredentials(transport)
	if err != nil {
		return nil, err
	}
	client, err := minio.New(c.Endpoint, &minio.Options{
		Creds: creds, Secure: !c.PlainHTTP, Region: c.Region, BucketLookup: lookup, Transport: transport,
		MaxRetries: 1, // counts the first try
	})
	if err != nil {
		return nil, err
	}
	s := &store{Config: c, client: minio.Core{Client: client}, credentials: creds, Closer: web.Closer{Transport: transport}}
	s.renewal.Interval = 10 * time.Second
	return &Backend{web.Explained{Backend: s}, s}, nil
}

func (s *store) List(ctx context.Context, kind backend.Kind) (list []backend.Entry, err error) {
	options := minio.ListObjectsOptions{Prefix: objects.Dir(s.Prefix, kind), Recursive: kind == backend.Pack, UseV1: s.ListObjectsV1}
	err = s.do(func() error {
		list = nil
		for object := range s.client.ListObjectsIter(ctx, s.Bucket, options) {
			if object.Err != nil {
				return object.Err
			}
			if err := objects.Add(ctx, (*backend.Listing)(&list), s.Prefix, kind, object.Key, object.Size); err != nil {
				return err
			}
		}
		return ctx.Err() // A cancelled iterator ends as if it were complete.
	})
	return list, err
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (body io.ReadCloser, err error) {
	var options minio.GetObjectOptions
	if byteRange := web.Range(offset, length); byteRange != "" {
		options.Set("Range", byteRange)
	}
	err = s.do(func() error {
		body, _, _, err = s.client.GetObject(ctx, s.Bucket, objects.Key(s.Prefix, file), options)
		return err
	})
	return body, err
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	options := minio.PutObjectOptions{ContentType: "application/octet-stream", SendContentMd5: true}
	if !isArchive(s.StorageClass) {
		options.StorageClass = s.StorageClass
	}
	return s.do(func() error {
		_, err := s.client.Client.PutObject(ctx, s.Bucket, objects.LockKey(s.Prefix, name), bytes.NewReader(data), int64(len(data)), options)
		return err
	})
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	return s.do(func() error {
		return s.client.RemoveObject(ctx, s.Bucket, objects.LockKey(s.Prefix, name), minio.RemoveObjectOptions{})
	})
}

// do handles the codes that mean something other than their status.
func (s *store) do(request func() error) error {
	err := request()
	// The client has noted the region that such a reply names, and uses it from now on.
	if reply := minio.ToErrorResponse(err); s.Region == "" && reply.Region != "" &&
		slices.Contains([]string{"AuthorizationHeaderMalformed", "InvalidRegion", "AccessDenied"}, reply.Code) {
		err = request()
	}
	reply, ok := errors.AsType[minio.ErrorResponse](err)
	if !ok {
		return err
	}
	err = fmt.Errorf("%s: %w", reply.Code, err)
	switch reply.Code {
	case "InvalidObjectState":
		return fmt.Errorf("%w; thaw it with -o s3.enable-restore=true", backend.ErrArchived)
	case "RequestError", "RequestTimeout", "OperationAborted", "InternalError":
		return web.Transient(err)
	case "Throttling", "ThrottlingException", "RequestLimitExceeded", "RequestThrottled", "SlowDown", "SlowDownRead", "SlowDownWrite":
		if reply.StatusCode != http.StatusServiceUnavailable && reply.StatusCode != http.StatusTooManyRequests {
			return web.Transient(&backend.ThrottledError{Err: err})
		}
	case "ExpiredToken", "ExpiredTokenException", "TokenRefreshRequired":
		s.renewal.Do(s.credentials.Expire)
		return backend.Doubtful(backend.Misconfigured(fmt.Errorf("%w; renew the credentials", err)))
	case "InvalidAccessKeyId", "SignatureDoesNotMatch", "RequestTimeTooSkewed":
		return backend.Misconfigured(fmt.Errorf("HTTP %d: %w; check the credentials and the clock", reply.StatusCode, err))
	}
	return err
}

func isArchive(class string) bool { return class == "GLACIER" || class == "DEEP_ARCHIVE" }

// Thaw asks for an archived pack if nobody has yet, and reports whether it can be read now.
func (b *Backend) Thaw(ctx context.Context, pack string) (ready bool, err error) {
	err = web.Call(ctx, func(ctx context.Context) error {
		return b.store.do(func() error {
			ready, err = b.store.thaw(ctx, objects.Key(b.store.Prefix, backend.File{Kind: backend.Pack, Name: pack}))
			return err
		})
	})
	return ready, err
}

func (s *store) thaw(ctx context.Context, key string) (ready bool, err error) {
	info, err := s.client.StatObject(ctx, s.Bucket, key, minio.StatObjectOptions{})
	if err != nil {
		return false, err
	}
	if !isArchive(info.Metadata.Get("X-Amz-Storage-Class")) {
		return true, nil
	}
	if thawed := info.Restore; thawed != nil {
		ready = !thawed.OngoingRestore
		// A copy that would expire within the days asked for is prolonged below.
		if !ready || time.Until(thawed.ExpiryTime).Hours() > 24*float64(s.RestoreDays) {
			return ready, nil
		}
	}
	var request minio.RestoreRequest
	request.SetDays(s.RestoreDays)
	request.SetGlacierJobParameters(minio.GlacierJobParameters{Tier: minio.TierType(s.RestoreTier)})
	err = s.client.RestoreObject(ctx, s.Bucket, key, "", request)
	// The library takes the 202 that accepts the request for an error.
	if reply := minio.ToErrorResponse(err); reply.Code == "RestoreAlreadyInProgress" || reply.StatusCode == http.StatusAccepted {
		err = nil
	}
	return ready, err
}
