package remote

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/minio/minio-go/v7"
)

// A download reads a part of an object, and asks for the rest if it breaks off.
type download struct {
	*s3
	ctx             context.Context
	name, versionID string
	etag            string // of the object that it began with
	at, end         int64

	body  io.ReadCloser // nil between requests
	watch *watch        // of body
}

func (b *s3) Get(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	d := &download{s3: b, ctx: ctx, name: b.name(key), at: offset, end: offset + length}
	err := b.onVersion(ctx, d.name, func(versionID string) error {
		d.versionID = versionID
		return b.retry(ctx, d.request)
	})
	if absent(err) {
		return nil, errAbsent(key)
	} else if err != nil {
		return nil, b.explain(err)
	}
	return d, nil
}

// onVersion calls use with the version of an object that counts.
func (b *s3) onVersion(ctx context.Context, name string, use func(versionID string) error) error {
	f, err := b.currentFeatures(ctx)
	if err != nil {
		return err
	}
	if !f.versioned || !f.firstCounts() {
		if err := use(""); !f.versioned || !absent(err) {
			return err
		}
	}
	versionID, err := b.find(ctx, name, f)
	if err != nil {
		return err
	}
	return use(versionID)
}

// request asks for what is left.
func (d *download) request() error {
	o := minio.GetObjectOptions{VersionID: d.versionID}
	if err := o.SetRange(d.at, d.end-1); err != nil {
		return err
	}
	w := newWatch(d.ctx, d.patience)
	body, object, header, err := d.client.GetObject(watched(w), d.bucket, d.name, o)
	if err != nil {
		defer w.end()
		if answer(err).StatusCode == http.StatusRequestedRangeNotSatisfiable { // the object ends sooner
			d.end = d.at
			return nil
		}
		return w.explain(err)
	}
	w.pause()
	d.body, d.watch = body, w
	switch {
	case d.at > 0 && header.Get("Content-Range") == "":
		err = errors.New("the service sends a whole object when it is asked for a part")
	case d.etag != "" && d.etag != object.ETag:
		err = errors.New("the object was replaced while it was read")
	default:
		d.etag = object.ETag
		return nil
	}
	return errors.Join(err, d.Close())
}

func (d *download) Read(p []byte) (n int, err error) {
	if d.at < d.end && len(p) > 0 && d.body != nil {
		n, err = d.read(p)
	}
	if n == 0 && d.at < d.end && len(p) > 0 {
		err = d.retry(d.ctx, func() (err error) {
			if d.body == nil {
				err = d.request()
			}
			if d.body != nil {
				n, err = d.read(p)
			}
			return err
		})
	}
	if n == 0 && d.at == d.end {
		return 0, io.EOF
	}
	return n, d.explain(err)
}

// read reads from the request that is open, and closes it if it fails. It
// returns an error only if it has no bytes, so any progress earns new tries.
func (d *download) read(p []byte) (int, error) {
	d.watch.moved()
	n, err := d.body.Read(p[:min(int64(len(p)), d.end-d.at)])
	d.watch.pause()
	d.at += int64(n)
	if errors.Is(err, io.EOF) { // a connection that breaks gives another error
		d.end, err = d.at, nil
	} else if err != nil {
		err = d.watch.explain(err)
		_ = d.Close()
	}
	if n > 0 {
		return n, nil
	}
	return 0, err
}

func (d *download) Close() error {
	if d.body != nil {
		_ = d.body.Close() // nothing depends on it
		d.watch.end()
		d.body = nil
	}
	return nil
}
