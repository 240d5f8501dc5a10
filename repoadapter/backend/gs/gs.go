// Package gs reads a repository from Google Cloud Storage.
package gs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/google"
	"google.golang.org/api/googleapi"
	"google.golang.org/api/option"
	"google.golang.org/api/storage/v1"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/objects"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Config locates a repository in a bucket.
type Config struct{ Bucket, Prefix string }

// Parse reads what follows "gs:" in a location.
func Parse(location string) (Config, error) {
	bucket, prefix, colon := objects.Cut(location)
	if !colon || bucket == "" {
		return Config{}, errors.New("want gs:BUCKET:/[PATH]")
	}
	return Config{bucket, prefix}, nil
}

type store struct {
	Config
	objects *storage.ObjectsService
	web.Closer
}

// New uses GOOGLE_ACCESS_TOKEN, or else Google's application default credentials.
func New(ctx context.Context, c Config, transport *web.Transport) (backend.Backend, error) {
	tokens, err := tokenSource(ctx, transport)
	if err != nil {
		return nil, fmt.Errorf("set GOOGLE_APPLICATION_CREDENTIALS or GOOGLE_ACCESS_TOKEN: %w", err)
	}
	options := []option.ClientOption{option.WithHTTPClient(&http.Client{Transport: &oauth2.Transport{Source: tokens, Base: transport}})}
	if host := os.Getenv("STORAGE_EMULATOR_HOST"); host != "" {
		if !strings.Contains(host, "://") {
			host = "http://" + host
		}
		options = append(options, option.WithEndpoint(strings.TrimSuffix(host, "/")+"/storage/v1/"))
	}
	service, err := storage.NewService(ctx, options...)
	if err != nil {
		return nil, err
	}
	return web.Explained{Backend: &store{c, service.Objects, web.Closer{Transport: transport}}}, nil
}

func tokenSource(ctx context.Context, transport *web.Transport) (oauth2.TokenSource, error) {
	if token := os.Getenv("GOOGLE_ACCESS_TOKEN"); token != "" {
		return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token}), nil
	}
	// Tokens are still needed after an interrupt, to remove the lock.
	ctx = context.WithValue(context.WithoutCancel(ctx), oauth2.HTTPClient, &http.Client{Transport: transport, Timeout: time.Minute})
	return google.DefaultTokenSource(ctx, storage.DevstorageReadWriteScope)
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	call := s.objects.List(s.Bucket).Prefix(objects.Dir(s.Prefix, kind)).Fields("nextPageToken", "items(name,size)")
	err := call.Pages(ctx, func(page *storage.Objects) error {
		for _, item := range page.Items {
			if err := objects.Add(ctx, &list, s.Prefix, kind, item.Name, int64(item.Size)); err != nil {
				return err
			}
		}
		return nil
	})
	return list, err
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	call := s.objects.Get(s.Bucket, objects.Key(s.Prefix, file)).Context(ctx)
	if byteRange := web.Range(offset, length); byteRange != "" {
		call.Header().Set("Range", byteRange)
	}
	resp, err := call.Download()
	if err != nil {
		return nil, err
	}
	return resp.Body, nil
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	// A chunk size of 0 means one request, and no retries by the library.
	_, err := s.objects.Insert(s.Bucket, &storage.Object{Name: objects.LockKey(s.Prefix, name)}).
		Media(bytes.NewReader(data), googleapi.ChunkSize(0), googleapi.ContentType("application/octet-stream")).Context(ctx).Do()
	return err
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	return s.objects.Delete(s.Bucket, objects.LockKey(s.Prefix, name)).Context(ctx).Do()
}
