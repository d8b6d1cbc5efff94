package protect

import (
	"context"
	"fmt"
	"io"
	"path"
	"path/filepath"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/internal/objects"
)

// A signedContainer is an ASiC container with CAdES or XAdES signatures, which is being
// imported. Those are over all its files at once and under their names, so no record of
// one document can hold them. The container is therefore kept too, as a document.
type signedContainer struct {
	file io.ReaderAt
	size int64
}

// vouchForUndated gives the items that only signatures cover their content, if one of those
// is good and covers them all. Otherwise it returns the reason to refuse the container.
func (c signedContainer) vouchForUndated(ctx context.Context, f Folder, verifier *evidence.Verifier, items []bundle.Item) (vouched map[string]bool, err error) {
	vouched = map[string]bool{}
	for i := range items {
		if opened, undated := items[i].Undated(); undated {
			items[i], vouched[opened.Path] = opened, true
		}
	}
	if len(vouched) == 0 {
		return nil, nil
	}
	document, err := f.store.options.ReadSignatures.ReadFile(ctx, c.file, c.size)
	if err != nil {
		return nil, fmt.Errorf("nothing was imported: %w", err)
	}
	result := verifier.Signatures(document, evidence.VerificationData{}, time.Time{}, f.store.options.Home.Now())
	good := func(s evidence.SignatureResult) bool {
		return s.CoversAll && (s.State == evidence.Protected || s.State == evidence.Pending)
	}
	switch {
	case result.State == evidence.Tampered:
		return nil, fmt.Errorf("%w: nothing was imported: %s", ErrTampered, result.Reason)
	case !slices.ContainsFunc(result.Signatures, good):
		return nil, untrustedError{fmt.Errorf("nothing was imported: no timestamp or evidence record in the container covers all its files, "+
			"and no good signature does: %s; to keep it all the same, copy it into the archive", result.Reason)}
	}
	return vouched, nil
}

// keep adds the container to the imports. It and each document without a proof are signed
// by the archive, as a file that is saved would be.
func (c signedContainer) keep(ctx context.Context, f Folder, imports []Import) ([]Import, error) {
	container := Import{Path: c.name(imports), Kind: evidence.KindFile, Mode: 0o644, Content: func() (io.ReadCloser, error) {
		return io.NopCloser(io.NewSectionReader(c.file, 0, c.size)), nil
	}}
	for _, it := range imports {
		container.Mode &= it.Mode | 0o600 // it has the bytes of them all
	}
	imports = append(imports, container)
	h := f.store.tree.Hash()
	signer, err := f.store.batcher.Signer(h)
	if err != nil {
		return nil, err
	}
	for i, it := range imports {
		if it.Kind != evidence.KindFile || it.Proof != nil || it.Signature != nil {
			continue
		}
		digests, err := objects.Until(ctx, it.Content).Digests(h)
		if err == nil {
			imports[i].Signature, err = signer.Sign(h, digests[h], f.store.options.Home.Now())
		}
		if err != nil {
			return nil, fmt.Errorf("nothing was imported: %s: %w", it.Path, err)
		}
	}
	return imports, nil
}

// name returns the container's own name if it has one, or else one after its first file.
// It is none of those that its files have.
func (c signedContainer) name(imports []Import) string {
	name := path.Base(imports[0].Path) + ".asice"
	if file, ok := c.file.(interface{ Name() string }); ok && bundle.IsContainerName(file.Name()) {
		name = filepath.Base(file.Name())
	}
	for slices.ContainsFunc(imports, func(it Import) bool { return it.Path == name }) {
		name += ".asice"
	}
	return name
}
