package remote

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"
)

const (
	// markHeader is the metadata by which an upload knows its own object when
	// the reply was lost: the SHA-256 of a small one, and random for one in parts.
	markHeader = "X-Amz-Meta-Mopsfs-Upload"
	// maxParts stays below the 10,000 that S3 allows.
	maxParts = 9000
)

// An upload is one Put.
type upload struct {
	*s3
	name    string
	size    int64
	mark    string
	options minio.PutObjectOptions
}

func (b *s3) Put(ctx context.Context, key string, r io.Reader, size int64) error {
	return b.explain((&upload{s3: b, name: b.name(key)}).run(ctx, r, size))
}

func (u *upload) run(ctx context.Context, r io.Reader, size int64) error {
	f, err := u.currentFeatures(ctx)
	if err != nil {
		return err
	}
	part := make([]byte, min(size, max(u.partSize, size/maxParts)))
	if _, err := io.ReadFull(r, part); err != nil {
		return err
	}
	u.size = size
	inSeveralParts := int64(len(part)) < size
	if inSeveralParts {
		u.mark = rand.Text()
	} else {
		u.mark = sha256Hex(part)
	}
	u.options.UserMetadata = map[string]string{markHeader: u.mark}
	u.options.DisableContentSha256 = true // the part's hash is signed, and not each piece of it
	if f.lock == LockGovernance && !f.byDefault {
		u.options.Mode, u.options.RetainUntilDate = minio.Governance, lockUntil()
	}
	// Not every service heeds If-None-Match, and none does under a delete marker.
	err = u.onVersion(ctx, u.name, func(versionID string) error {
		return u.call(ctx, func(ctx context.Context) error { return u.checkOwn(ctx, versionID) })
	})
	switch {
	case !absent(err): // it is stored already, or cannot be
	case inSeveralParts:
		err = u.inParts(ctx, part, r, size)
	default:
		err = u.whole(ctx, part)
	}
	if err == nil && f.lock == LockUnknown {
		err = u.lockAfterwards(ctx, u.name)
	}
	return err
}

func sha256Hex(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

// contentMD5 is what Object Lock demands of each upload.
func contentMD5(data []byte) string {
	sum := md5.Sum(data)
	return base64.StdEncoding.EncodeToString(sum[:])
}

// checkOwn returns nil if the object is this upload's, and ErrExists if it is another's.
func (u *upload) checkOwn(ctx context.Context, versionID string) error {
	object, err := u.client.StatObject(ctx, u.bucket, u.name, minio.StatObjectOptions{VersionID: versionID})
	if err == nil && (object.Metadata.Get(markHeader) != u.mark || object.Size != u.size) {
		return ErrExists
	}
	return err
}

func (u *upload) whole(ctx context.Context, data []byte) error {
	sum := contentMD5(data)
	return u.commit(ctx, u.options, func(ctx context.Context, o minio.PutObjectOptions) error {
		_, err := u.client.PutObject(ctx, u.bucket, u.name, bytes.NewReader(data), int64(len(data)), sum, u.mark, o)
		return err
	})
}

// inParts uploads part, and the rest of r in parts of the same size.
func (u *upload) inParts(ctx context.Context, part []byte, r io.Reader, size int64) (err error) {
	var id string
	err = u.call(ctx, func(ctx context.Context) (err error) {
		id, err = u.client.NewMultipartUpload(ctx, u.bucket, u.name, u.options)
		return err
	})
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			_ = u.abort(ctx, u.name, id) // or Tidy does
		}
	}()
	var parts []minio.CompletePart
	for left := size; len(part) > 0; {
		o := minio.PutObjectPartOptions{Md5Base64: contentMD5(part), Sha256Hex: sha256Hex(part), DisableContentSha256: true}
		var sent minio.ObjectPart
		err := u.call(ctx, func(ctx context.Context) (err error) {
			sent, err = u.client.PutObjectPart(ctx, u.bucket, u.name, id, len(parts)+1, bytes.NewReader(part), int64(len(part)), o)
			return err
		})
		if err != nil {
			return err
		}
		parts = append(parts, minio.CompletePart{PartNumber: len(parts) + 1, ETag: sent.ETag})
		left -= int64(len(part))
		part = make([]byte, min(left, int64(len(part)))) // a request that was given up may still read the last
		if _, err := io.ReadFull(r, part); err != nil {
			return err
		}
	}
	return u.commit(ctx, minio.PutObjectOptions{}, func(ctx context.Context, o minio.PutObjectOptions) error {
		_, err := u.client.CompleteMultipartUpload(ctx, u.bucket, u.name, id, parts, o)
		return err
	})
}

// commit sends the request that makes the object. Since one that seems to have
// failed may have made it, each later try looks first.
func (u *upload) commit(ctx context.Context, plain minio.PutObjectOptions, send func(context.Context, minio.PutObjectOptions) error) error {
	conditional := plain
	conditional.SetMatchETagExcept("*")
	tried := false
	return u.call(ctx, func(ctx context.Context) error {
		if tried {
			if err := u.checkOwn(ctx, ""); !absent(err) {
				return err
			}
		}
		tried = true
		u.mu.Lock()
		unconditional := u.noConditions
		u.mu.Unlock()
		if unconditional {
			return send(ctx, plain)
		}
		switch err := send(ctx, conditional); {
		case answer(err).StatusCode == http.StatusPreconditionFailed:
			if err := u.checkOwn(ctx, ""); !absent(err) {
				return err
			}
			return fmt.Errorf("%w, though the service does not show it", ErrExists)
		case !unsupported(err):
			return err
		}
		if err := send(ctx, plain); err != nil {
			return err
		}
		u.mu.Lock()
		defer u.mu.Unlock()
		u.noConditions = true
		return nil
	})
}
