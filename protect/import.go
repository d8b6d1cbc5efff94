package protect

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/tree"
)

// An Import is something that comes from elsewhere: a document with a proof or
// at least a signature, a directory or a symbolic link.
type Import struct {
	Path     string // below the folder, slash-separated; a directory comes before what is in it
	Kind     evidence.Kind
	Mode     fs.FileMode
	Modified time.Time // may be zero

	Content   evidence.Content
	Proof     []byte             // a record that evidence.Signer.SignImported takes
	Signature evidence.Signature // of a document that has no proof
	Target    string             // of a link
}

// A bundle has once what its documents' proofs share, and an import holds a copy
// for each. These cap the copies.
const (
	freeProofs        = 256 << 20
	maxProofExpansion = 16 // times the bundle's size
)

// ImportBundle verifies a .mops.zip file and imports all that it holds, which
// it returns. One that is not intact, or not trusted, is refused.
func (f Folder) ImportBundle(ctx context.Context, r io.ReaderAt, size int64, o SyncOptions) ([]Import, error) {
	reader, err := bundle.Open(r, size)
	if err != nil {
		return nil, fmt.Errorf("nothing was imported: %w", err)
	}
	return f.importVerified(ctx, reader, r, size, o, func(it bundle.Item) bool { return !it.Intact || it.State == evidence.Untrusted })
}

// ImportContainer is [Folder.ImportBundle] for the documents of an ASiC container.
// Only one that comes with a signer must be trusted: any other proof is kept as by
// [Folder.Import], and counts as far as it verifies.
//
// A container with CAdES or XAdES signatures is imported too, beside its documents, and
// under its own name if r has a method Name as an [os.File] does. A document that nothing
// in it dates needs a good signature that covers all.
func (f Folder) ImportContainer(ctx context.Context, r io.ReaderAt, size int64, o SyncOptions) ([]Import, error) {
	reader, err := bundle.OpenContainer(r, size)
	if err != nil {
		return nil, fmt.Errorf("nothing was imported: %w", err)
	}
	return f.importVerified(ctx, reader, r, size, o, func(it bundle.Item) bool {
		return it.Kind == evidence.KindFile && (!it.Intact || it.State == evidence.Untrusted && it.Signature != nil)
	})
}

// ImportAny is [Folder.ImportBundle] or [Folder.ImportContainer], by what r holds.
func (f Folder) ImportAny(ctx context.Context, r io.ReaderAt, size int64, o SyncOptions) ([]Import, error) {
	if bundle.Detect(r, size) == bundle.FormatContainer {
		return f.ImportContainer(ctx, r, size, o)
	}
	return f.ImportBundle(ctx, r, size, o) // which says what is wrong with anything else
}

// importVerified imports all that reader holds, unless any of it is tampered or untrusted.
func (f Folder) importVerified(ctx context.Context, reader *bundle.Reader, r io.ReaderAt, size int64, o SyncOptions, untrusted func(bundle.Item) bool) ([]Import, error) {
	home := f.store.options.Home
	verifier, err := home.Verifier()
	if err != nil {
		return nil, err
	}
	items, err := reader.Verify(verifier, home.Now())
	if err != nil {
		return nil, fmt.Errorf("nothing was imported: %w", err)
	}
	var imports []Import
	for _, it := range slices.Backward(items) { // what is in a folder says more than the folder
		if check.Violated(it.State) {
			return nil, fmt.Errorf("%w: nothing was imported: %s: %s", ErrTampered, it.Path, it.Reason)
		}
	}
	signed, vouched := signedContainer{r, size}, map[string]bool{}
	if reader.Signed() {
		if vouched, err = signed.vouchForUndated(ctx, f, verifier, items); err != nil {
			return nil, err
		}
	}
	for _, it := range items {
		if untrusted(it) && !vouched[it.Path] {
			return nil, untrustedError{fmt.Errorf("nothing was imported: %s is untrusted: %s", it.Path, it.Reason)}
		}
	}
	room := freeProofs + maxProofExpansion*size
	for _, it := range items[1:] { // the first is the top folder
		proof := it.Proof()
		room -= int64(len(proof))
		if room < 0 {
			return nil, fmt.Errorf("nothing was imported: the documents' proofs exceed the cap of %d times the bundle's size plus %d MiB: have them sent in smaller bundles",
				maxProofExpansion, freeProofs>>20)
		}
		imports = append(imports, Import{it.Path, it.Kind, it.Mode, it.ModTime, it.Content, proof, it.Signature, it.Target})
	}
	if reader.Signed() {
		if imports, err = signed.keep(ctx, f, imports); err != nil {
			return nil, err
		}
	}
	return imports, f.Import(ctx, imports, o)
}

type untrustedError struct{ error }

func (e untrustedError) Unwrap() []error { return []error{e.error, ErrNotProtected} }

// Import takes things into the folder under names that are free, keeping the
// signer and the date that their proofs give. Each proof must be intact; one
// that is untrusted or expired is kept, and counts as far as it verifies.
//
// It is all or nothing: they are copied, checked and attested in staging, and
// only then given their names.
func (f Folder) Import(ctx context.Context, imports []Import, o SyncOptions) (err error) {
	s := f.store
	if s.disk.ReadOnly {
		return unix.EROFS
	}
	s.renewer.Lock() // a hash renewal would not find their bytes
	defer s.renewer.Unlock()
	in := &importing{Folder: f, ctx: ctx, options: attest.Options(o), imports: imports, staging: disk.TemporaryName()}
	for _, it := range imports {
		in.arrivals = append(in.arrivals, tree.Arrival{Path: it.Path, Target: ledger.Target{Kind: it.Kind, Link: it.Target}})
	}
	defer s.objects.Discard(in.staging)
	for _, step := range []func() error{
		func() error { return s.tree.MayImport(f.id, in.arrivals) },
		in.stage, in.attest,
		func() error { return s.tree.Import(in.staging, f.id, in.arrivals, ledger.UserOf(ctx)) },
	} {
		if err := step(); err != nil {
			return fmt.Errorf("nothing was imported: %w", err)
		}
	}
	for _, it := range imports {
		if path.Dir(it.Path) == "." {
			f.Child(it.Path).announce()
		}
	}
	if _, err := s.batcher.Attest(ctx, f.Name().slot, in.options); err != nil {
		return fmt.Errorf("all is imported with its proofs, but its names here are not attested yet: %w", err)
	}
	return nil
}

// importing is an Import under way.
type importing struct {
	Folder
	ctx      context.Context
	options  attest.Options
	staging  string // the name of its directory there
	imports  []Import
	arrivals []tree.Arrival // one for each of those
	signed   []*ledger.Signed
}

// stage durably puts a checked copy of everything in staging.
func (in *importing) stage() error {
	d, at := in.store.disk, objects.StagingDir+"/"+in.staging
	if err := disk.MakeDirs(d.Private, at); err != nil {
		return err
	}
	return disk.In(d.Private, at, func(top disk.File) error {
		for i, it := range in.imports {
			in.options.Tell(len(in.imports) - i)
			if err := disk.In(top, path.Dir(it.Path), func(dir disk.File) error { return in.stageOne(dir, it, &in.arrivals[i]) }); err != nil {
				return fmt.Errorf("%s: %w", it.Path, err)
			}
		}
		return d.SyncAll(top)
	})
}

func (in *importing) stageOne(dir disk.File, it Import, a *tree.Arrival) (err error) {
	name, mode := path.Base(it.Path), uint32(it.Mode.Perm()&0o755)
	switch it.Kind {
	case evidence.KindDirectory:
		err = dir.Make(name, disk.New{Mode: unix.S_IFDIR | mode | 0o700})
	case evidence.KindSymlink:
		err = dir.Make(name, disk.New{Mode: unix.S_IFLNK, Target: it.Target})
	case evidence.KindFile:
		var file disk.File
		file, err = dir.Open(name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, mode|0o400)
		if err == nil {
			a.Doc, err = in.receive(file, it)
			err = errors.Join(err, file.Close())
		}
	default:
		err = fmt.Errorf("%q is no kind of thing that a folder holds", it.Kind)
	}
	if err != nil {
		return err
	}
	handle, err := dir.Open(name, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer disk.Drop(handle)
	if modified, err := unix.TimeToTimespec(it.Modified); err == nil && !it.Modified.IsZero() {
		_ = disk.SetTimes(handle, modified, modified) // it is not proved
	}
	st, err := handle.Stat("")
	a.Inode = in.store.disk.Inode(&st)
	return err
}

// receive copies a document to file, checks the copy against its proof or its
// signature, and signs it unless it keeps its own.
func (in *importing) receive(file disk.File, it Import) (id ledger.DocID, err error) {
	s := in.store
	home, h := s.options.Home, s.tree.Hash()
	verifier, verifierErr := home.Verifier()
	signer, signerErr := s.batcher.Signer(h)
	if err := cmp.Or(verifierErr, signerErr); err != nil {
		return id, err
	}
	r, err := objects.Until(in.ctx, it.Content)()
	if err != nil {
		return id, err
	}
	state := h.New()
	size, err := io.Copy(io.MultiWriter(roomMaker{s.tree}, io.NewOffsetWriter(file, 0), state), r)
	if err := errors.Join(err, r.Close()); err != nil {
		return id, err
	}
	var result evidence.Result
	if it.Proof == nil {
		result, err = verifier.Signature(it.Signature, objects.Content(in.ctx, file), home.Now())
	} else {
		result, err = verifier.Prior(it.Proof, objects.Content(in.ctx, file), home.Now())
	}
	digest, signature, chain := state.Sum(nil), it.Signature, signer.Chain
	switch {
	case err != nil:
	case result.State == evidence.Tampered:
		err = fmt.Errorf("%w: %s", ErrTampered, result.Reason)
	case !result.Intact:
		err = untrustedError{fmt.Errorf("its proof cannot be checked: %s", result.Reason)}
	case it.Proof == nil:
		chain, err = signature.Certificates()
		slices.SortStableFunc(chain, func(a, b *x509.Certificate) int { return rank(a) - rank(b) }) // the signer's own comes first
	default:
		signature, err = signer.SignImported(h, digest, it.Proof, home.Now())
	}
	if err != nil {
		return id, err
	}
	signed, err := attest.NewSigned(h, digest, size, signature, chain, evidence.Imported)
	in.signed, id = append(in.signed, signed), ledger.DocOf(signed.Leaf)
	if s.ledger.Purged(id) {
		return id, errors.New("this very document was purged from the store: have it signed again")
	}
	return id, err
}

func rank(c *x509.Certificate) int {
	if c.IsCA {
		return 1
	}
	return 0
}

// A roomMaker tells the tree of what is written past it.
type roomMaker struct{ tree *tree.Tree }

func (r roomMaker) Write(p []byte) (int, error) { return len(p), r.tree.MakeRoom(int64(len(p))) }

// attest gives the documents their proofs, before they have names.
func (in *importing) attest() error {
	s, scheme := in.store, in.store.tree.Scheme(in.id)
	for chunk := range slices.Chunk(in.signed, tree.BatchLimit) {
		send := func() error {
			r, seen := s.batcher.NewRequest(in.ctx, chunk[0].Hash, scheme.Attester), map[ledger.DocID]bool{}
			for _, signed := range chunk {
				if doc := ledger.DocOf(signed.Leaf); !seen[doc] && !s.ledger.Has(doc) { // a signed document may come twice
					seen[doc] = true
					r.AddDocument(signed, scheme.FirstStructure(len(in.signed)))
				}
			}
			return r.Send()
		}
		if err := in.options.Persist(in.ctx, func() error { return s.batcher.Exclusively(in.ctx, send) }); err != nil {
			return err
		}
	}
	return nil
}
