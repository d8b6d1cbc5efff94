package protect

import (
	"context"
	"errors"
	"io"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/retention"
)

// A Fate is what has become of a version's bytes.
type Fate string

// The fates. Only a version that is Kept can be read or restored.
const (
	Kept    Fate = "kept"    // in the store or a replica
	Thinned Fate = "thinned" // erased by a rule for old versions
	Purged  Fate = "purged"  // erased on request
	Lost    Fate = "lost"    // changed or deleted behind the mount, with no copy kept
)

// Fate returns what has become of the version. It reads the bytes only if they are
// live, or were once found to be tampered with: Kept is no verdict.
func (v Version) Fate(ctx context.Context) (Fate, error) {
	s, doc := v.name.store, v.target.Doc
	if v.Kind != evidence.KindFile {
		return Kept, nil
	}
	if why, purged := s.ledger.WhyPurged(doc); purged && why == retention.ThinnedOut {
		return Thinned, nil
	} else if purged {
		return Purged, nil
	}
	at, err := s.tree.Locate(doc)
	switch {
	case errors.Is(err, objects.ErrNoBytes):
		return Lost, nil
	case err != nil:
		return "", err
	case at.Where != drafts.Live && !s.ledger.Lost(doc):
		return Kept, nil
	}
	in, err := s.checker.Inspect(ctx, Check{}.options())
	if err != nil {
		return "", err
	}
	st := in.Version(doc)
	if st.State == evidence.Tampered && s.objects.IsChunked(doc) {
		st, _ = in.Kept(doc)
	}
	if st.State == evidence.Tampered && !st.Intact {
		return Lost, nil
	}
	return Kept, ctx.Err()
}

// Copy writes the bytes of the file that the version is to w. It returns nil only if
// those very bytes have the attested digest, and evidence.ErrChanged if they do not.
func (v Version) Copy(ctx context.Context, w io.Writer) error {
	s := v.name.store
	doc, err := s.ledger.Document(v.target.Doc)
	if err != nil {
		return err
	}
	r, err := v.Open(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	return doc.Matches(objects.Until(ctx, func() (io.ReadCloser, error) {
		return io.NopCloser(io.TeeReader(io.NewSectionReader(r, 0, doc.Size), w)), nil
	}))
}
