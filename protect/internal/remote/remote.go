// Package remote keeps immutable objects somewhere else: in an S3 bucket, or in
// a second directory. It knows nothing of what they hold.
//
// Every call ends when its context does, and fails with ErrStalled once nothing
// has moved for half a minute (watch.go). A transfer that moves has no time limit.
package remote

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"
)

// A Bucket holds objects under slash-separated keys. It is safe for concurrent
// use. Whatever comes out of it is unverified.
type Bucket interface {
	// Put makes an object, all at once and durably, from size bytes of r. If r
	// fails, there is no object. It never replaces one, but returns ErrExists,
	// unless it can tell that the object is its own, whose reply was lost. It does
	// not use r after it has returned.
	Put(ctx context.Context, key string, r io.Reader, size int64) error
	// Get opens length bytes of an object, which must be more than none. The
	// error for one that does not exist wraps fs.ErrNotExist. If the object ends
	// sooner, so does the reader.
	Get(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error)
	// List returns, in order, the objects directly in a folder whose keys come
	// after a given one.
	List(ctx context.Context, folder, after string) ([]Object, error)
	// Erase removes an object for good, with all its versions, delete markers and
	// locks. One that does not exist is no error.
	Erase(ctx context.Context, key string) error
	// Tidy removes what uploads that were cut short have left in a folder.
	Tidy(ctx context.Context, folder string) error
	// Locking returns how new objects are locked. Where the service will not say,
	// a Put may find out, so ask after one. The user must be told of LockUnknown.
	Locking(ctx context.Context) (Lock, error)
}

// A Lock is how objects are kept from being deleted.
type Lock string

// The locks. Those in force are named after the modes of S3 Object Lock.
const (
	LockNone       Lock = "none"
	LockGovernance Lock = "governance"
	LockCompliance Lock = "compliance"
	LockUnknown    Lock = "unknown" // see LockUnknownAdvice
)

// LockUnknownAdvice explains LockUnknown to the user.
const LockUnknownAdvice = "objects may be without Object Lock, since the service does not say whether the bucket has it: " +
	"give the credentials the right s3:GetBucketObjectLockConfiguration"

// An Object is a line of a listing.
type Object struct {
	Key  string
	Size int64
}

var (
	// ErrExists means that a key is taken.
	ErrExists = errors.New("the object exists already")
	// ErrStalled means that a call was given up because nothing moved.
	ErrStalled = errors.New("it has stopped answering")
)

// tuning is what tests make smaller.
type tuning struct {
	patience time.Duration // for how long nothing may move
	pause    time.Duration // before the first retry
	partSize int64         // the least size of a part. An upload holds one in memory
}

// Open returns the bucket at s3://BUCKET/PREFIX, or the directory at an absolute
// path. For S3 an empty endpoint means Amazon's. It does not use the network.
func Open(address, endpoint string) (Bucket, error) {
	return open(address, endpoint, tuning{patience: 30 * time.Second, pause: 200 * time.Millisecond, partSize: 16 << 20})
}

func open(address, endpoint string, t tuning) (Bucket, error) {
	if rest, ok := strings.CutPrefix(address, "s3://"); ok {
		bucket, prefix, _ := strings.Cut(rest, "/")
		return openS3(bucket, strings.Trim(prefix, "/"), endpoint, t)
	}
	if !strings.HasPrefix(address, "/") {
		return nil, errors.New("a replica is s3://BUCKET/PREFIX, or the path of a directory")
	}
	return newDirectory(address, t), nil
}
