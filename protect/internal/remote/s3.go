package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"strings"
	"sync"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// An s3 is a prefix in a bucket. Each request to it goes through call.
type s3 struct {
	tuning
	client         minio.Core
	chain          *chain
	keys           *credentials.Credentials
	bucket, prefix string

	mu           sync.Mutex
	features     features
	noConditions bool      // the service refuses If-None-Match
	quietUntil   time.Time // as the service has asked with Retry-After
}

func openS3(bucket, prefix, endpoint string, t tuning) (Bucket, error) {
	u, err := url.Parse(cmp.Or(endpoint, "https://s3.amazonaws.com"))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || strings.Trim(u.Path, "/") != "" {
		return nil, errors.New("an S3 endpoint is a URL such as https://s3.example.org, with no path and no credentials")
	}
	if bucket == "" || strings.ContainsAny(bucket, "@:") {
		return nil, errors.New("a replica in S3 is s3://BUCKET/PREFIX; credentials come from the AWS variables and files")
	}
	base, err := minio.DefaultTransport(u.Scheme == "https")
	if err != nil {
		return nil, err
	}
	base.ResponseHeaderTimeout = 0 // the watch knows better
	b := &s3{tuning: t, chain: newChain(), bucket: bucket, prefix: prefix}
	b.keys = credentials.New(b.chain)
	b.client.Client, err = minio.New(u.Host, &minio.Options{
		Creds: b.keys, Secure: u.Scheme == "https", Transport: transport{base, b},
		Region:     cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION")),
		MaxRetries: 1, // one try: its own retries ignore Retry-After
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

func (b *s3) name(key string) string { return path.Join(b.prefix, key) }

func (b *s3) folder(folder string) string {
	if name := b.name(folder); name != "" {
		return name + "/"
	}
	return ""
}

// answer returns the service's refusal in err. It is zero if there was none.
func answer(err error) minio.ErrorResponse {
	response, _ := errors.AsType[minio.ErrorResponse](err)
	return response
}

func denied(err error) bool { return answer(err).StatusCode == http.StatusForbidden }

func absent(err error) bool {
	return answer(err).Code == minio.NoSuchKey || answer(err).Code == minio.NoSuchVersion
}

func unsupported(err error) bool {
	a := answer(err)
	return a.StatusCode == http.StatusNotImplemented || a.StatusCode == http.StatusMethodNotAllowed || a.Code == minio.NotImplemented
}

func errAbsent(key string) error { return fmt.Errorf("%w in the replica: %s", fs.ErrNotExist, key) }

// explain makes an error fit to leave the package.
func (b *s3) explain(err error) error {
	switch why := b.chain.whyNone(); {
	case err == nil, errors.Is(err, ErrExists), errors.Is(err, fs.ErrNotExist):
		return err
	case denied(err) && why != "":
		return fmt.Errorf("S3 refuses, and there are no credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or write ~/.aws/credentials (%s)", why)
	}
	return fmt.Errorf("S3 bucket %s: %w", b.bucket, err)
}

func (b *s3) Tidy(ctx context.Context, folder string) error {
	var uploads []minio.ObjectMultipartInfo
	err := b.call(ctx, func(ctx context.Context) (err error) {
		uploads = nil
		for upload := range b.client.ListIncompleteUploads(ctx, b.bucket, b.folder(folder), true) {
			uploads, err = append(uploads, upload), cmp.Or(err, upload.Err)
		}
		return cmp.Or(err, ctx.Err())
	})
	if err != nil {
		return b.explain(err)
	}
	for _, upload := range uploads {
		err = cmp.Or(err, b.abort(ctx, upload.Key, upload.UploadID))
	}
	return b.explain(err)
}

func (b *s3) abort(ctx context.Context, name, uploadID string) error {
	err := b.call(ctx, func(ctx context.Context) error { return b.client.AbortMultipartUpload(ctx, b.bucket, name, uploadID) })
	if answer(err).Code == minio.NoSuchUpload {
		return nil
	}
	return err
}
