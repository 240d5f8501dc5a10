package s3

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

// Config locates a repository in a bucket.
type Config struct {
	Endpoint, Bucket, Prefix string
	PlainHTTP                bool

	Region        string
	BucketLookup  string // auto, dns or path
	StorageClass  string // of lock files
	ListObjectsV1 bool
	Anonymous     bool
	RestoreDays   int
	RestoreTier   string
}

// Parse reads what follows "s3:" in a location, and sets restic's defaults.
func Parse(location string) (Config, error) {
	c := Config{RestoreDays: 7, RestoreTier: string(minio.TierStandard)}
	malformed := errors.New("want s3:[http[s]://]ENDPOINT/BUCKET[/PATH], with the keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	var inside string
	if strings.HasPrefix(location, "http://") || strings.HasPrefix(location, "https://") {
		u, err := url.Parse(location)
		if err != nil {
			return c, malformed
		}
		c.Endpoint, c.PlainHTTP, inside = u.Host, u.Scheme == "http", strings.TrimPrefix(u.Path, "/")
	} else {
		c.Endpoint, inside, _ = strings.Cut(strings.TrimPrefix(location, "//"), "/")
	}
	if c.Bucket, c.Prefix, _ = strings.Cut(inside, "/"); c.Endpoint == "" || c.Bucket == "" {
		return c, malformed
	}
	return c, s3utils.CheckValidBucketName(c.Bucket)
}

func (c Config) bucketLookup() (minio.BucketLookupType, error) {
	switch strings.ToLower(c.BucketLookup) {
	case "", "auto":
		return minio.BucketLookupAuto, nil
	case "dns":
		return minio.BucketLookupDNS, nil
	case "path":
		return minio.BucketLookupPath, nil
	}
	return 0, fmt.Errorf("s3.bucket-lookup is %q; want auto, dns or path", c.BucketLookup)
}

// findCredentials looks where restic does, in its order.
func (c Config) findCredentials(transport http.RoundTripper) (*credentials.Credentials, error) {
	if c.Anonymous {
		return credentials.NewStatic("", "", "", credentials.SignatureAnonymous), nil
	}
	client := &http.Client{Transport: transport, Timeout: time.Minute}
	chain := credentials.NewChainCredentials([]credentials.Provider{
		&credentials.EnvAWS{}, &credentials.EnvMinio{},
		&credentials.FileAWSCredentials{}, &credentials.FileMinioClient{}, &credentials.IAM{Client: client},
	})
	found, err := chain.GetWithContext(&credentials.CredContext{Client: client})
	if err != nil {
		return nil, err
	}
	if found.SignerType.IsAnonymous() {
		return nil, errors.New("no credentials found: set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, " +
			"or -o s3.unsafe-anonymous-auth=true for a public bucket")
	}
	role := os.Getenv("RESTIC_AWS_ASSUME_ROLE_ARN")
	if role == "" {
		return chain, nil
	}
	region := cmp.Or(os.Getenv("RESTIC_AWS_ASSUME_ROLE_REGION"), c.Region)
	return credentials.New(&credentials.STSAssumeRole{
		Client:      client,
		STSEndpoint: cmp.Or(os.Getenv("RESTIC_AWS_ASSUME_ROLE_STS_ENDPOINT"), stsEndpoint(region)),
		Options: credentials.STSAssumeRoleOptions{
			AccessKey: found.AccessKeyID, SecretKey: found.SecretAccessKey, SessionToken: found.SessionToken,
			RoleARN: role, Location: region,
			RoleSessionName: os.Getenv("RESTIC_AWS_ASSUME_ROLE_SESSION_NAME"),
			ExternalID:      os.Getenv("RESTIC_AWS_ASSUME_ROLE_EXTERNAL_ID"),
			Policy:          os.Getenv("RESTIC_AWS_ASSUME_ROLE_POLICY"),
		},
	}), nil
}

func stsEndpoint(region string) string {
	switch {
	case region == "":
		return "https://sts.amazonaws.com"
	case strings.HasPrefix(region, "cn-"):
		return "https://sts." + region + ".amazonaws.com.cn"
	}
	return "https://sts." + region + ".amazonaws.com"
}
