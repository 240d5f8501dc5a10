// Package azure reads a repository from Azure Blob Storage.
package azure

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/objects"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

// Config locates a repository in a container.
type Config struct {
	Container, Prefix string
	AccessTier        string // of lock files
}

// Parse reads what follows "azure:" in a location.
func Parse(location string) (Config, error) {
	name, prefix, colon := objects.Cut(location)
	if !colon || name == "" {
		return Config{}, errors.New("want azure:CONTAINER:/[PATH]")
	}
	return Config{Container: name, Prefix: prefix}, nil
}

type store struct {
	Config
	client *container.Client
	web.Closer
}

// New takes the account and its credentials from restic's AZURE_ variables.
func New(c Config, transport *web.Transport) (backend.Backend, error) {
	client, err := newClient(c.Container, &container.ClientOptions{ClientOptions: azcore.ClientOptions{
		Transport: &http.Client{Transport: transport},
		Retry:     policy.RetryOptions{MaxRetries: -1},
		Telemetry: policy.TelemetryOptions{Disabled: true},
	}})
	if err != nil {
		return nil, err
	}
	return web.Explained{Backend: &store{c, client, web.Closer{Transport: transport}}}, nil
}

func newClient(name string, options *container.ClientOptions) (*container.Client, error) {
	account := os.Getenv("AZURE_ACCOUNT_NAME")
	if account == "" {
		return nil, errors.New("set AZURE_ACCOUNT_NAME to the storage account")
	}
	url := fmt.Sprintf("https://%s.blob.%s/%s", account, cmp.Or(os.Getenv("AZURE_ENDPOINT_SUFFIX"), "core.windows.net"), name)
	if key := os.Getenv("AZURE_ACCOUNT_KEY"); key != "" {
		credential, err := container.NewSharedKeyCredential(account, key)
		if err != nil {
			return nil, fmt.Errorf("AZURE_ACCOUNT_KEY: %w", err)
		}
		return container.NewClientWithSharedKeyCredential(url, credential, options)
	}
	if sas := os.Getenv("AZURE_ACCOUNT_SAS"); sas != "" {
		return container.NewClientWithNoCredential(url+"?"+strings.TrimPrefix(sas, "?"), options)
	}
	credential, err := identity()
	if err != nil {
		return nil, err
	}
	return container.NewClient(url, credential, options)
}

func identity() (azcore.TokenCredential, error) {
	if forced, _ := strconv.ParseBool(os.Getenv("AZURE_FORCE_CLI_CREDENTIAL")); forced {
		return azidentity.NewAzureCLICredential(nil)
	}
	return azidentity.NewDefaultAzureCredential(nil)
}

func (s *store) List(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	var list backend.Listing
	pager := s.client.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: new(objects.Dir(s.Prefix, kind))})
	for pager.More() {
		page, err := pager.NextPage(ctx)
		if err != nil {
			return nil, explain(err)
		}
		if page.Segment == nil {
			return nil, errors.New("the reply is no listing of blobs")
		}
		for _, item := range page.Segment.BlobItems {
			// An account with a hierarchical namespace lists its directories as empty blobs.
			if item.Name == nil || item.Properties == nil || item.Properties.ContentLength == nil || *item.Properties.ContentLength == 0 {
				continue
			}
			if err := objects.Add(ctx, &list, s.Prefix, kind, *item.Name, *item.Properties.ContentLength); err != nil {
				return nil, err
			}
		}
	}
	return list, nil
}

func (s *store) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	options := &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: offset, Count: length}}
	reply, err := s.client.NewBlobClient(objects.Key(s.Prefix, file)).DownloadStream(ctx, options)
	return reply.Body, explain(err)
}

func (s *store) SaveLock(ctx context.Context, name string, data []byte) error {
	var options blockblob.UploadOptions
	for _, tier := range []blob.AccessTier{blob.AccessTierHot, blob.AccessTierCool, blob.AccessTierCold} {
		if strings.EqualFold(s.AccessTier, string(tier)) {
			options.Tier = &tier
		}
	}
	_, err := s.client.NewBlockBlobClient(objects.LockKey(s.Prefix, name)).Upload(ctx, streaming.NopCloser(bytes.NewReader(data)), &options)
	return explain(err)
}

func (s *store) RemoveLock(ctx context.Context, name string) error {
	_, err := s.client.NewBlobClient(objects.LockKey(s.Prefix, name)).Delete(ctx, nil)
	return explain(err)
}

// explain keeps the code of a refusal. The library's text runs to a page, and repeats what was signed.
func explain(err error) error {
	reply, ok := errors.AsType[*azcore.ResponseError](err)
	switch {
	case !ok:
		return err
	case reply.ErrorCode == "BlobArchived" || reply.ErrorCode == "BlobBeingRehydrated":
		return fmt.Errorf("%w; move it to the hot or cool tier, and wait until it is rehydrated", backend.ErrArchived)
	case reply.ErrorCode == "":
		return web.ErrRefused
	}
	return errors.New(reply.ErrorCode)
}
