package info

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"
)

// Options tell [Load] how to treat a URL or a signed catalogue. Names and other
// files need none of them.
type Options struct {
	// CacheDir keeps the newest edition seen from each key, and is created if
	// need be. Whoever can write there can roll a policy back. Required.
	CacheDir string

	// Now is the clock. Required.
	Now func() time.Time

	// Warn, if not nil, is told why Load returns the cached copy in place of
	// the server's, and when the policy was last signed over 30 days ago.
	// It is also told of a signed catalogue whose key is not pinned.
	// It must not call Load.
	Warn func(error)

	// ReadSignedXML checks the signature of an XML catalogue, and returns what
	// that covers. Package evidence has the function. If it is nil, signatures
	// are passed over, and a catalogue's key cannot be pinned.
	ReadSignedXML func(xml []byte, now time.Time) (signed []byte, signer *x509.Certificate, err error)
}

// Load returns the policy that ref names:
//
//   - "default" (or "") and "lenstra" are the built-in policies.
//   - An http or https URL is that of a [Server], and ends in the [Fingerprint]
//     of its key, as in "https://info.example.org/#sha256:9f86…".
//   - Anything else is the path of a policy file, or of an ETSI TS 119 322
//     catalogue in XML or JSON. If "#" and a fingerprint follow, it must be an
//     XML catalogue that is signed with that key.
//
// If a server does not answer within ten seconds, or its reply is not signed by
// the pinned key, or is older than the cached copy, Load returns the cached copy
// and calls opts.Warn; with no cached copy it fails. Several processes may share
// a cache.
//
// A Policy never changes, so a program that runs for long calls Load again from
// time to time.
func Load(ctx context.Context, ref string, opts Options) (*Policy, error) {
	if p := named(ref); p != nil {
		return p, nil
	}
	if isURL(ref) {
		c, err := newClient(ref, opts)
		if err != nil {
			return nil, err
		}
		return c.load(ctx)
	}
	file, err := parseFileRef(ref)
	if err != nil {
		return nil, fileError(file.path, err)
	}
	b, err := readFile(file.path)
	if err != nil {
		return nil, fileError(file.path, err)
	}
	p, err := file.parse(b, opts)
	if err != nil {
		return nil, fileError(file.path, err)
	}
	return p, nil
}

// named returns the built-in policy that ref stands for, or nil.
func named(ref string) *Policy {
	if ref == "" {
		return Default()
	}
	return builtin(ref)
}

func isURL(ref string) bool { return strings.Contains(ref, "://") }

func fileError(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("policy %s: not built in (default, lenstra), and %w", path, fs.ErrNotExist)
	}
	return fmt.Errorf("policy %s: %w", path, err)
}
