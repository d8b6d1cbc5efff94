package remote

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"
)

// A history is the versions and delete markers under one name, the newest first.
type history []minio.ObjectInfo

// object returns the version that counts. Delete markers do not: mopsfs makes
// none, and no lock keeps others from making them.
func (h history) object(f features) (version minio.ObjectInfo, ok bool) {
	for _, v := range h {
		if !v.IsDeleteMarker && (!ok || f.firstCounts()) {
			version, ok = v, true
		}
	}
	return version, ok
}

// histories lists objects by name. A long listing that breaks off goes on where it was.
func (b *s3) histories(ctx context.Context, o minio.ListObjectsOptions) (map[string]history, error) {
	all := map[string]history{}
	list := func(ctx context.Context) (err error) {
		for v := range b.client.ListObjectsIter(ctx, b.bucket, o) {
			err = cmp.Or(err, v.Err)
			if v.Err == nil && v.Key > o.StartAfter && !strings.HasSuffix(v.Key, "/") {
				all[v.Key] = append(all[v.Key], v)
			}
		}
		err = cmp.Or(err, ctx.Err())
		if names := slices.Sorted(maps.Keys(all)); err != nil && len(names) > 0 && names[len(names)-1] > o.StartAfter {
			delete(all, names[len(names)-1]) // it may have more versions
			if len(names) > 1 {
				o.StartAfter = names[len(names)-2]
			}
		}
		return err
	}
	for {
		before := len(all)
		if err := b.call(ctx, list); err == nil || len(all) == before {
			return all, err
		}
	}
}

func (b *s3) history(ctx context.Context, name string) (history, error) {
	all, err := b.histories(ctx, minio.ListObjectsOptions{Prefix: name, WithVersions: true})
	return all[name], err
}

// find returns the ID under which to read an object in a bucket with versions.
// It is empty for the current version, which is all that some may list or read.
func (b *s3) find(ctx context.Context, name string, f features) (versionID string, err error) {
	h, err := b.history(ctx, name)
	if denied(err) || unsupported(err) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	if version, ok := h.object(f); ok && !version.IsLatest {
		return version.VersionID, nil
	}
	return "", nil
}

func (b *s3) List(ctx context.Context, folder, after string) ([]Object, error) {
	f, err := b.currentFeatures(ctx)
	if err != nil {
		return nil, b.explain(err)
	}
	o := minio.ListObjectsOptions{Prefix: b.folder(folder), WithVersions: f.versioned}
	if after != "" {
		o.StartAfter = b.name(after)
	}
	all, err := b.histories(ctx, o)
	if o.WithVersions && (denied(err) || unsupported(err)) {
		o.WithVersions = false
		all, err = b.histories(ctx, o)
	}
	if err != nil {
		return nil, b.explain(err)
	}
	var objects []Object
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if version, ok := all[name].object(f); ok {
			objects = append(objects, Object{strings.TrimPrefix(name, b.folder("")), version.Size})
		}
	}
	return objects, nil
}

func (b *s3) Erase(ctx context.Context, key string) error {
	versioned, err := b.askVersioned(ctx) // afresh, or a version might stay
	switch {
	case err != nil:
	case versioned:
		err = b.eraseVersions(ctx, b.name(key))
	default:
		err = b.remove(ctx, b.name(key), "")
	}
	return b.explain(err)
}

// eraseVersions removes all versions and delete markers, and sees that they are gone.
func (b *s3) eraseVersions(ctx context.Context, name string) error {
	h, err := b.history(ctx, name)
	if err != nil {
		return fmt.Errorf("listing the versions of %s: %w", name, err)
	}
	for _, v := range h {
		if err := b.remove(ctx, name, cmp.Or(v.VersionID, "null")); err != nil {
			return err
		}
	}
	h, err = b.history(ctx, name)
	if err == nil && len(h) > 0 {
		err = fmt.Errorf("the service keeps versions of %s that it was told to erase", name)
	}
	return err
}

// remove overrides a lock only when it meets one, since a bucket without Object
// Lock refuses a request to do so.
func (b *s3) remove(ctx context.Context, name, versionID string) error {
	o := minio.RemoveObjectOptions{VersionID: versionID}
	remove := func(ctx context.Context) error {
		if err := b.client.RemoveObject(ctx, b.bucket, name, o); !absent(err) {
			return err
		}
		return nil
	}
	err := b.call(ctx, remove)
	if !refusedForGood(err) || versionID == "" {
		return err
	}
	o.GovernanceBypass = true
	if again := b.call(ctx, remove); !refusedForGood(again) {
		return again
	}
	return fmt.Errorf("erasing %s, which under Object Lock takes governance mode and the right s3:BypassGovernanceRetention: %w", name, err)
}
