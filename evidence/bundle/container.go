package bundle

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/asic"
	"mopsfs/evidence/internal/zipcheck"
)

// IsContainerName reports whether a file's name is that of an ASiC container.
func IsContainerName(name string) bool { return asic.HasContainerSuffix(name) }

// OpenContainer is [Open] for an ASiC-S or ASiC-E container, under the same caps.
// [Reader.Verify] then gives the verdicts of [evidence.Verifier.Container].
func OpenContainer(r io.ReaderAt, size int64) (*Reader, error) {
	root, err := readTree(r, size, isContainerEvidence)
	if err != nil {
		return nil, err
	}
	return openContainer(root)
}

func isContainerEvidence(names []string) bool {
	return slices.Contains(names, asic.MetaFolder) || slices.Contains(names, asic.SignatureFolder)
}

func openContainer(top *node) (*Reader, error) {
	for top.child(asic.MetaFolder) == nil {
		top = top.wrapped() // it was unpacked and zipped again
		if top == nil {
			return nil, fmt.Errorf("it is not an ASiC container: it has no folder %s", asic.MetaFolder)
		}
	}
	if n := top.child(asic.TypeFile); n != nil && n.kind == evidence.KindFile {
		if err := checkMediaType(n); err != nil {
			return nil, err
		}
	}
	return &Reader{top: top, container: true}, nil
}

func checkMediaType(n *node) error {
	r, err := n.open()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	b, err := io.ReadAll(io.LimitReader(r, 100))
	if mediaType := strings.TrimSpace(string(b)); err == nil && mediaType != asic.Simple && mediaType != asic.Extended {
		return fmt.Errorf("it is not an ASiC container: its %s is %q", asic.TypeFile, mediaType)
	}
	return err
}

// A containerCheck is one verification of a container. Its maps go by the paths
// that package evidence knows, which are the ZIP file's with their accents composed.
type containerCheck struct {
	files    []evidence.FolderEntry
	paths    map[*node]string
	broken   damage
	verdicts map[string]evidence.ContainerVerdict // on documents, until they have an item
	items    []Item
	litter   []string
}

func (r *Reader) verifyContainer(v *evidence.Verifier, now time.Time) ([]Item, error) {
	c := &containerCheck{paths: map[*node]string{}, broken: damage{}, verdicts: map[string]evidence.ContainerVerdict{}}
	if err := c.gather(r.top, "."); err != nil {
		return nil, err
	}
	verdicts, unchecked, err := v.Container(c.files, now)
	if err != nil && len(c.broken) > 0 {
		return []Item{tampered(".", evidence.KindDirectory, fmt.Sprintf("%q is damaged in the ZIP file", slices.Min(slices.Collect(maps.Keys(c.broken)))))}, nil
	} else if err != nil {
		return nil, err
	}
	for _, verdict := range verdicts {
		c.verdicts[verdict.Name] = verdict
	}
	for name, cause := range c.broken {
		c.verdicts[name] = evidence.ContainerVerdict{Verdict: evidence.Verdict{Name: name, Result: damagedResult(cause)}}
	}
	c.items = []Item{{}}
	inner := c.contents(r.top, ".")
	for _, name := range slices.Sorted(maps.Keys(c.verdicts)) { // what is absent, and evidence that is wrong
		it := Item{Path: name, Kind: evidence.KindFile, Result: c.verdicts[name].Result}
		c.items, inner = append(c.items, it), append(inner, it)
	}
	if len(inner) == 0 {
		return nil, errors.New("the container holds no data file")
	}
	top := containerFolder(r.top, ".", inner)
	top.note("names and completeness are not proved")
	if unchecked = append(unchecked, c.litter...); len(unchecked) > 0 {
		top.note("not checked, as signatures or other files: " + someOf(unchecked))
	}
	if r.Signed() {
		top.note("verify --signatures checks who signed it")
	}
	c.items[0] = top
	return c.items, nil
}

// someOf quotes the first few names, and counts the rest.
func someOf(names []string) string {
	const few = 5
	if len(names) <= few {
		return fmt.Sprintf("%.100q", names)
	}
	return fmt.Sprintf("%.100q and %d more", names[:few], len(names)-few)
}

// text returns the name of n in UTF-8.
func (n *node) text() string {
	if utf8.ValidString(n.spelled) {
		return n.spelled
	}
	return zipcheck.Decodings(n.spelled)[0]
}

// gather lists the files below the folder n.
func (c *containerCheck) gather(n *node, path string) error {
	taken := map[string]bool{}
	for _, child := range n.sorted() {
		inner, name := join(path, composed(child.text())), unspell(child.text())
		if taken[inner] || taken["/"+name] {
			return fmt.Errorf("the name %q is a duplicate", inner)
		}
		taken[inner], taken["/"+name] = true, true
		switch {
		case child.kind == evidence.KindSymlink:
			return fmt.Errorf("%q is a symbolic link, which a container may not hold", inner)
		case child.kind == evidence.KindFile:
			c.paths[child] = inner
			c.files = append(c.files, evidence.FolderEntry{Name: inner, Kind: child.kind, Content: c.broken.watch(inner, child)})
		case n.isLitter(child):
			c.litter = append(c.litter, inner)
		default:
			if err := c.gather(child, inner); err != nil {
				return err
			}
		}
	}
	return nil
}

// contents adds the items of the documents below the folder n, and of the folders
// that they lie in. It returns those that n holds itself.
func (c *containerCheck) contents(n *node, path string) (inner []Item) {
	for _, child := range n.sorted() {
		at, childPath := len(c.items), join(path, unspell(child.text()))
		if child.kind == evidence.KindDirectory {
			c.items = append(c.items, Item{})
			if below := c.contents(child, childPath); below == nil {
				c.items = c.items[:at]
			} else {
				c.items[at] = containerFolder(child, childPath, below)
				inner = append(inner, c.items[at])
			}
			continue
		}
		verdict, found := c.verdicts[c.paths[child]]
		if !found || !asic.IsDocument(verdict.Name) {
			continue
		}
		delete(c.verdicts, verdict.Name)
		if isUndated(verdict) && n.isLitter(child) {
			c.litter = append(c.litter, verdict.Name)
			continue
		}
		c.items = append(c.items, containerDocument(child, childPath, verdict))
		inner = append(inner, c.items[at])
	}
	return inner
}

func containerDocument(n *node, path string, verdict evidence.ContainerVerdict) Item {
	it := Item{Path: path, Kind: evidence.KindFile, Result: verdict.Result, record: verdict.Record, foreignProof: verdict.Proof}
	if it.Intact {
		it.Content = digest{crypto.SHA256, verdict.SHA256}.guard(n.open)
		it.describe(n)
	}
	if isUndated(verdict) {
		it.undated = n
	}
	if it.record != nil {
		it.Signature = it.record.Signature
	}
	return it
}

func containerFolder(n *node, path string, inner []Item) Item {
	it := Item{Path: path, Kind: evidence.KindDirectory}
	it.summarise(inner)
	for _, part := range inner {
		it.Result = it.Including(part.Result)
		it.lower(part)
	}
	// Anyone can add a file with a timestamp of its own, and it must not pass for a signer's.
	unsigned := slices.IndexFunc(inner, func(part Item) bool { return len(part.Signers.All()) == 0 })
	if unsigned >= 0 && len(it.Signers.All()) > 0 {
		it.Signers = evidence.Identities{}
		it.note(fmt.Sprintf("only part of it is signed: no signer is proved for %q", inner[unsigned].Path))
	}
	if it.Intact {
		it.describe(n)
	}
	return it
}
