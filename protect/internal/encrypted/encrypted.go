// Package encrypted hides what is in a bucket from whoever keeps it. Its [Bucket]
// wraps another, and encrypts each object with age under a key from the home. The
// names and the sizes of objects stay in the open.
package encrypted

import (
	"bytes"
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"

	"mopsfs/ca"
	"mopsfs/protect/internal/remote"
)

// An encrypted object is a row of age files, called frames, all but the last of one
// size. So any range can be read by itself, a bad sector costs one frame, and
// nothing shows where one document ends and the next begins.
const (
	frameSize     = 16 << 10
	frameOverhead = 181 // age's header with one scrypt stanza, its nonce, and one tag
	frameContent  = frameSize - frameOverhead
)

// workFactor is scrypt's least. The passphrase is a key, and needs no stretching.
// Unlike a public key, it does not rest on a problem that quantum computers solve.
const workFactor = 1

// secretFile is made when a home first opens a store, and never changes. So a
// backup from before a replica was added has its key too.
const secretFile = "stores/key"

const restoreAdvice = `restore the home that made it, with "mopsfs home restore"`

var (
	errNoKey = errors.New("it is encrypted, and this home has no key for it: " + restoreAdvice)
	// ErrWrongKey means that the bucket was filled by another home.
	ErrWrongKey = errors.New("it is encrypted, and this home's key is not the right one: " + restoreAdvice)
)

// Is reports whether an object that starts with these bytes is encrypted.
func Is(start []byte) bool { return bytes.HasPrefix(start, []byte("age-encryption.org/v1\n")) }

// A Bucket shows its objects as they are before encryption. A frame that
// is damaged reads as zeros, which the checks of its content then find.
type Bucket struct {
	remote.Bucket
	recipient *age.ScryptRecipient
	identity  *age.ScryptIdentity
	check     string // tells this key from others, and gives nothing away
	unusable  error  // every call returns it
}

// New returns a bucket under the home's key, which must have the given check
// value unless that is empty.
func New(b remote.Bucket, home *ca.Home, check string) *Bucket {
	e := &Bucket{Bucket: b}
	e.unusable = e.takeKey(home)
	if e.unusable == nil && check != "" && check != e.check {
		e.unusable = ErrWrongKey
	}
	return e
}

// Err returns why the home has no key that fits. Every call then fails with that.
func (e *Bucket) Err() error { return e.unusable }

// KeyCheck returns the check value of the key in use.
func (e *Bucket) KeyCheck() string { return e.check }

func (e *Bucket) takeKey(home *ca.Home) error {
	secret, err := home.ReadFile(secretFile)
	if err != nil {
		return fmt.Errorf("reading the key in the home: %w", err)
	} else if len(secret) < 26 { // 130 bits, in base 32
		return errNoKey
	}
	key, keyErr := hkdf.Key(sha256.New, secret, nil, "mopsfs replica passphrase", 32)
	check, checkErr := hkdf.Key(sha256.New, secret, nil, "mopsfs replica key check", 16)
	recipient, recipientErr := age.NewScryptRecipient(hex.EncodeToString(key))
	identity, identityErr := age.NewScryptIdentity(hex.EncodeToString(key))
	if err := errors.Join(keyErr, checkErr, recipientErr, identityErr); err != nil {
		return err
	}
	recipient.SetWorkFactor(workFactor)
	identity.SetMaxWorkFactor(workFactor)
	e.recipient, e.identity, e.check = recipient, identity, hex.EncodeToString(check)
	return nil
}

func frames(size int64) int64 { return (size + frameContent - 1) / frameContent }

// Put implements remote.Bucket.
func (e *Bucket) Put(ctx context.Context, key string, r io.Reader, size int64) error {
	if e.unusable != nil {
		return e.unusable
	}
	sealed := &frameReader{source: io.LimitReader(r, size), size: frameContent, convert: e.seal}
	return e.Bucket.Put(ctx, key, sealed, size+frames(size)*frameOverhead)
}

// Get implements remote.Bucket.
func (e *Bucket) Get(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	if e.unusable != nil {
		return nil, e.unusable
	}
	first := offset / frameContent
	source, err := e.Bucket.Get(ctx, key, first*frameSize, (frames(offset+length)-first)*frameSize)
	if err != nil {
		return nil, err
	}
	plain := &frameReader{source: source, size: frameSize, convert: e.unseal, skip: int(offset % frameContent)}
	return readCloser{io.LimitReader(plain, length), source}, nil
}

// List implements remote.Bucket.
func (e *Bucket) List(ctx context.Context, folder, after string) ([]remote.Object, error) {
	if e.unusable != nil {
		return nil, e.unusable
	}
	objects, err := e.Bucket.List(ctx, folder, after)
	for i, o := range objects {
		objects[i].Size = o.Size/frameSize*frameContent + max(0, o.Size%frameSize-frameOverhead)
	}
	return objects, err
}

func (e *Bucket) seal(out *bytes.Buffer, content []byte) error {
	w, err := age.Encrypt(out, e.recipient)
	if err != nil {
		return err
	}
	_, err = w.Write(content)
	err = errors.Join(err, w.Close())
	if err == nil && out.Len() != len(content)+frameOverhead {
		err = errors.New("age has made a file of an unexpected size")
	}
	return err
}

func (e *Bucket) unseal(out *bytes.Buffer, frame []byte) error {
	r, err := age.Decrypt(bytes.NewReader(frame), e.identity)
	if err == nil {
		_, err = out.ReadFrom(r)
	}
	if size := max(0, len(frame)-frameOverhead); err != nil || out.Len() != size {
		out.Reset()
		out.Write(make([]byte, size))
	}
	return nil
}

type readCloser struct {
	io.Reader
	io.Closer
}

// A frameReader converts its source in blocks of one size.
type frameReader struct {
	source  io.Reader
	size    int64
	convert func(out *bytes.Buffer, in []byte) error
	skip    int // so much of the first result

	in, out bytes.Buffer
	err     error
}

func (r *frameReader) Read(p []byte) (int, error) {
	for r.out.Len() == 0 && r.err == nil {
		r.err = r.next()
	}
	if r.err != nil {
		return 0, r.err
	}
	return r.out.Read(p)
}

func (r *frameReader) next() error {
	r.in.Reset()
	r.out.Reset()
	n, err := r.in.ReadFrom(io.LimitReader(r.source, r.size))
	if err != nil {
		return err
	} else if n == 0 {
		return io.EOF
	}
	err = r.convert(&r.out, r.in.Bytes())
	r.out.Next(r.skip)
	r.skip = 0
	return err
}
