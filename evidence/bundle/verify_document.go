package bundle

import (
	"bytes"
	"fmt"
	"io"
	"path"
	"strings"

	"mopsfs/evidence"
)

// damage has, by name, the entries that could not be unpacked to their end.
type damage map[string]error

// watch returns the content of n. Damage ends it early and is noted, since it
// is a finding, and no reason to give up on the other documents.
func (d damage) watch(name string, n *node) evidence.Content {
	return func() (io.ReadCloser, error) {
		r, err := n.open()
		return watchedEntry{r, func(err error) { d[name] = err }}, err
	}
}

type watchedEntry struct {
	io.ReadCloser
	note func(error)
}

func (w watchedEntry) Read(p []byte) (int, error) {
	n, err := w.ReadCloser.Read(p)
	if damaged(err) {
		w.note(err)
		err = io.EOF
	}
	return n, err
}

func damagedResult(cause error) evidence.Result {
	return evidence.Result{State: evidence.Tampered, Reason: "it is damaged in the ZIP file: " + cause.Error()}
}

// linkResult is the verdict on a link that is as its folder's sequence lists it.
func (c *folderCheck) linkResult() evidence.Result {
	if c.sequence.State == "" {
		c.sequence, _ = c.verifier.Listing(c.set.Sequence, c.now)
	}
	return c.sequence
}

// companionOf returns the file of that kind that belongs to the document n, or nil.
func (c *folderCheck) companionOf(n *node, name string, kind companion) *node {
	control := c.node.child(controlName)
	found := control.child(n.spelled + kind.extension)
	for _, spelled := range []string{n.spelled, spell(name)} {
		if found == nil {
			found = control.child(kind.hashedName(spelled))
		}
	}
	if found == nil || found.kind != evidence.KindFile {
		return nil
	}
	c.companions[found] = true
	return found
}

// document adds an item that the folder check has judged. The signature and the
// RFC 4998 record beside it are only copies and may be absent, but must not be others.
func (c *folderCheck) document(n *node, it Item) error {
	name := path.Base(it.Path)
	signature, record := c.companionOf(n, name, signatureCopy), c.companionOf(n, name, recordCopy)
	if !it.Intact {
		it.record = nil
		c.add(it)
		return nil
	}
	it.Signature = it.record.Signature
	same, err := signature.isAbsentOr(it.Signature)
	objection := "the signature in " + controlName + " is not the one in its record"
	if same && record != nil {
		ers, _ := it.record.ERS() // nil for a proof that has no such form
		same, err = record.isAbsentOr(ers)
		objection = "the RFC 4998 record in " + controlName + " is not the one that its evidence gives"
	}
	if err != nil {
		return err
	}
	if !same {
		c.add(tampered(it.Path, it.Kind, objection))
		return nil
	}
	return c.addIntact(n, it)
}

// isAbsentOr reports whether n is nil or has those bytes. One that is damaged has not.
func (n *node) isAbsentOr(want []byte) (bool, error) {
	if n == nil || n.size() != int64(len(want)) {
		return n == nil, nil
	}
	b, err := n.bytes()
	if damaged(err) {
		return false, nil
	}
	return err == nil && bytes.Equal(b, want), err
}

// signed adds a document that has nothing but a signature.
func (c *folderCheck) signed(n *node, name string) error {
	it := Item{Path: join(c.path, name), Kind: n.kind}
	signature, err := c.companionOf(n, name, signatureCopy).bytes()
	if err == nil {
		it.Result, err = c.verifier.Signature(signature, n.open, c.now)
	}
	if damaged(err) {
		it.Result = damagedResult(err)
	} else if err != nil {
		return fmt.Errorf("%q: %w", it.Path, err)
	}
	if !it.Intact {
		c.add(it)
		return nil
	}
	it.Signature = signature
	return c.addIntact(n, it)
}

func (c *folderCheck) addIntact(n *node, it Item) error {
	want, err := digestOf(it.record, it.Signature)
	if err != nil {
		return fmt.Errorf("%q: %w", it.Path, err)
	}
	it.Content, it.verifier = want.guard(n.open), c.verifier
	it.describe(n)
	c.add(it)
	return nil
}

// leftovers adds an item for whatever in controlName belongs to no document.
func (c *folderCheck) leftovers(verdicts map[string]evidence.Verdict) error {
	control, missing := c.node.child(controlName), map[string]bool{}
	for _, n := range control.sorted() {
		if c.companions[n] || c.path == "." && n.spelled == readmeName && n.kind == evidence.KindFile {
			continue
		}
		inner, extension := join(c.path, controlName+"/"+n.spelled), path.Ext(n.spelled)
		name := unspell(strings.TrimSuffix(n.spelled, extension))
		isCompanion := extension == signatureCopy.extension || extension == recordCopy.extension
		switch digest := c.explanationDigest(n, true); {
		case digest != nil:
			if err := c.explanation(n, inner, *digest); err != nil {
				return err
			}
		case control.isLitter(n):
			c.litter = append(c.litter, controlName+"/"+n.spelled)
		case !isCompanion || !validName(name) || c.named[name] != nil:
			c.add(tampered(inner, n.kind, unaccounted))
		case verdicts[name].State == "" && !missing[name]: // else it has been reported as missing
			missing[name] = true
			c.add(Item{Path: join(c.path, name), Kind: evidence.KindFile, Result: evidence.Result{
				State: evidence.Missing, Reason: "the bundle has its signature or record, and lacks the document",
			}})
		}
	}
	return nil
}
