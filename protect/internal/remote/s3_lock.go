package remote

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7"
)

// lockYears is how long Object Lock keeps an object, unless the bucket says.
const lockYears = 100

func lockUntil() time.Time { return time.Now().AddDate(lockYears, 0, 0) }

// features are what a bucket does with the objects in it.
type features struct {
	lock      Lock
	byDefault bool // the bucket locks objects unasked
	versioned bool // or may be
	expires   time.Time
}

// firstCounts reports whether an object is its oldest version, not its newest.
// A lock keeps nobody from putting other bytes on top, and mopsfs never does.
func (f features) firstCounts() bool { return f.lock != LockNone }

func (b *s3) Locking(ctx context.Context) (Lock, error) {
	f, err := b.currentFeatures(ctx)
	if err != nil {
		return LockUnknown, b.explain(err)
	}
	return f.lock, nil
}

// currentFeatures asks the service now and then, since a bucket's owner can change them.
func (b *s3) currentFeatures(ctx context.Context) (f features, err error) {
	b.mu.Lock()
	f = b.features
	b.mu.Unlock()
	if time.Now().Before(f.expires) {
		return f, nil
	}
	if f.lock, f.byDefault, err = b.askLock(ctx); err != nil {
		return f, fmt.Errorf("asking for its Object Lock: %w", err)
	}
	if f.versioned, err = b.askVersioned(ctx); err != nil {
		return f, err
	}
	f.expires = time.Now().Add(10 * time.Minute)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.features = f
	return f, nil
}

// refusedForGood reports whether the service has answered, and will not do better.
func refusedForGood(err error) bool {
	return answer(err).StatusCode != 0 && answer(err).Code != minio.NoSuchBucket && triesFor(err) == 1
}

// askLock takes only an answer that says so to mean that there is no lock.
func (b *s3) askLock(ctx context.Context) (lock Lock, byDefault bool, err error) {
	var enabled string
	var mode *minio.RetentionMode
	err = b.call(ctx, func(ctx context.Context) (err error) {
		enabled, mode, _, _, err = b.client.GetObjectLockConfig(ctx, b.bucket)
		return err
	})
	switch {
	case err != nil && !refusedForGood(err):
		return LockUnknown, false, err
	case unsupported(err), answer(err).StatusCode == http.StatusNotFound, err == nil && enabled != "Enabled":
		return LockNone, false, nil
	case err != nil:
		return LockUnknown, false, nil
	case mode != nil && mode.IsValid(): // some send an empty rule
		return lockOf(*mode), true, nil
	}
	return LockGovernance, false, nil
}

func lockOf(mode minio.RetentionMode) Lock {
	if mode == minio.Compliance {
		return LockCompliance
	}
	return LockGovernance
}

// askVersioned reports whether the bucket may hold several versions of an object.
func (b *s3) askVersioned(ctx context.Context) (bool, error) {
	var config minio.BucketVersioningConfiguration
	err := b.call(ctx, func(ctx context.Context) (err error) {
		config, err = b.client.GetBucketVersioning(ctx, b.bucket)
		return err
	})
	if !refusedForGood(err) {
		return config.Status != "", err
	}
	// A service that does not say has versions unless it cannot list them at all.
	if _, err = b.history(ctx, b.name("none")); err == nil || refusedForGood(err) {
		return !unsupported(err), nil
	}
	return false, err
}

// lockAfterwards locks a new object in a bucket that will not tell of its lock,
// and notes what that shows. Asking for a lock with the upload would override the
// bucket's default, which may be stricter.
func (b *s3) lockAfterwards(ctx context.Context, name string) error {
	learn := func(lock Lock, byDefault bool) {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.features.lock, b.features.byDefault = lock, byDefault
	}
	var object minio.ObjectInfo
	err := b.call(ctx, func(ctx context.Context) (err error) {
		object, err = b.client.StatObject(ctx, b.bucket, name, minio.StatObjectOptions{})
		return err
	})
	if mode := minio.RetentionMode(object.Metadata.Get("X-Amz-Object-Lock-Mode")); mode.IsValid() {
		learn(lockOf(mode), true)
		return nil
	}
	if err == nil {
		retention := minio.PutObjectRetentionOptions{Mode: new(minio.Governance), RetainUntilDate: new(lockUntil())}
		err = b.call(ctx, func(ctx context.Context) error { return b.client.PutObjectRetention(ctx, b.bucket, name, retention) })
	}
	switch {
	case err == nil:
		learn(LockGovernance, false)
	case unsupported(err), answer(err).Code == "InvalidRequest": // the bucket has no Object Lock
		learn(LockNone, false)
	case !refusedForGood(err):
		return fmt.Errorf("%s is stored, but may be without Object Lock: %w", name, err)
	}
	return nil
}
