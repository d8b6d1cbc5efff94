package docsig

import (
	"crypto"
	"errors"
	"io"

	"mopsfs/evidence/internal/pki"
)

// HeadSize is how much of a file it takes to tell its format.
const HeadSize = 1024

// An Input is what a format's reader is given.
type Input struct {
	File     *io.SectionReader
	Detached []*Content // what a detached signature may be over
	// Known are certificates from elsewhere, for a signer whose own is not enclosed.
	Known []*pki.Certificate
	Cache *pki.Cache
}

// Content is bytes that may be signed. They are read as a stream, once for each hash.
type Content struct {
	Name string
	Open func() (io.ReadCloser, error)

	digests map[crypto.Hash][]byte
}

// Sections returns the content that is the parts, joined.
func Sections(parts ...*io.SectionReader) *Content {
	return &Content{Open: func() (io.ReadCloser, error) {
		readers := make([]io.Reader, len(parts))
		for i, part := range parts {
			readers[i] = io.NewSectionReader(part, 0, part.Size())
		}
		return io.NopCloser(io.MultiReader(readers...)), nil
	}}
}

// Digest returns the hash of the content. Its error is a [ReadError].
func (c *Content) Digest(h crypto.Hash) ([]byte, error) {
	if digest, known := c.digests[h]; known {
		return digest, nil
	}
	state := h.New()
	if err := c.CopyTo(state); err != nil {
		return nil, err
	}
	if c.digests == nil {
		c.digests = map[crypto.Hash][]byte{}
	}
	c.digests[h] = state.Sum(nil)
	return c.digests[h], nil
}

// CopyTo writes the content to w. Its error is a [ReadError].
func (c *Content) CopyTo(w io.Writer) error {
	r, err := c.Open()
	if err != nil {
		return ReadError{err}
	}
	defer func() { _ = r.Close() }()
	if _, err := io.Copy(w, r); err != nil {
		return ReadError{err}
	}
	return nil
}

// A ReadError is a failure to read bytes, which says nothing of a signature.
type ReadError struct{ Err error }

func (e ReadError) Error() string { return e.Err.Error() }
func (e ReadError) Unwrap() error { return e.Err }

// Is makes it an [errors.ErrUnsupported], so that it never counts as tampering.
func (ReadError) Is(target error) bool { return target == errors.ErrUnsupported }
