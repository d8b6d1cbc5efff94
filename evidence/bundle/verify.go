package bundle

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence"
)

// Verify reads every document once and returns the verdicts, each folder before
// what it holds. The first item is the top folder, and so sums up the bundle;
// its Reason says whether completeness is proved.
//
// Whatever the evidence does not account for is Tampered, except for what file
// managers leave behind, which is passed over. The report and the sender's roots
// count for nothing, but are Tampered if they were changed. A folder whose own evidence is
// not intact is not entered. The error is one from reading the bundle, or says
// that its evidence is malformed.
func (r *Reader) Verify(v *evidence.Verifier, now time.Time) ([]Item, error) {
	verify := r.verifyBundle
	if r.container {
		verify = r.verifyContainer
	}
	roots, _ := r.SenderRoots() // the verdict tells if they are damaged
	v, lacked := v.Considering(certificatesIn(roots))
	items, err := verify(v, now)
	if err == nil && items[0].State == evidence.Untrusted && items[0].Intact {
		items[0].Existed, items[0].ClaimedRoots = existence(items), lacked()
	}
	return items, err
}

func (r *Reader) verifyBundle(v *evidence.Verifier, now time.Time) ([]Item, error) {
	w := &walk{now: now, loaded: map[*node]loadedSet{}}
	w.verifier = v.InformedBy(w.loadAll(nil, r.top)...)
	top, err := w.folder(r.top, ".", nil, nil)
	if err != nil {
		return nil, err
	}
	if r.wrapper != "." {
		top.note(fmt.Sprintf("the bundle lies inside the folder %q, whose name is not proved", r.wrapper))
	}
	w.items[0] = top
	return w.items, nil
}

// A walk is one verification of a bundle.
type walk struct {
	verifier *evidence.Verifier
	now      time.Time
	loaded   map[*node]loadedSet // by folder
	items    []Item
}

// A folderCheck is the verification of one folder.
type folderCheck struct {
	*walk
	node *node
	path string

	set     *evidence.Set // nil if the folder has no evidence
	records map[string]*evidence.Record
	listing map[string]evidence.Change // nil unless it is whole
	named   map[string]*node           // what it holds, by true name
	pins    *pinCheck                  // of the tree that it is in; nil unless it is whole
	users   map[string]string          // by name, as far as they are proved
	extent  evidence.Extent            // of its own names

	sequence   evidence.Result // the verdict on the sequence alone, once a link has needed it
	companions map[*node]bool  // those that belong to a document
	inner      []Item          // the verdicts on what it holds itself
	litter     []string
	claims     []string // the report and the roots
}

// folder adds the items of a folder and returns the first. If the sequence of
// the folder above lists it, listed is that entry and pins are that folder's.
func (w *walk) folder(n *node, path string, listed *evidence.Change, pins *pinCheck) (Item, error) {
	at := len(w.items)
	w.items = append(w.items, Item{})
	c := &folderCheck{walk: w, node: n, path: path, pins: pins, companions: map[*node]bool{}}
	it, err := c.run(listed)
	if it.Intact {
		it.describe(n)
	}
	w.items[at] = it
	return it, err
}

func (c *folderCheck) run(listed *evidence.Change) (Item, error) {
	if err := c.load(); damaged(err) {
		return tampered(c.path, evidence.KindDirectory, "its evidence is damaged: "+err.Error()), nil
	} else if err != nil {
		return Item{}, fmt.Errorf("%q: %w", join(c.path, evidenceName), err)
	}
	if c.listing != nil && listed == nil {
		c.pins = c.checkPins()
	}
	if reason := c.objection(listed); reason != "" {
		return tampered(c.path, evidence.KindDirectory, reason), nil
	}
	var err error
	if c.named, err = c.node.trueNames(c.known()); err != nil {
		return Item{}, fmt.Errorf("%q: %w", c.path, err)
	}
	verdicts, err := c.verdicts()
	if err != nil {
		return Item{}, err
	}
	it := Item{Path: c.path, Kind: evidence.KindDirectory, Result: verdicts[""].Result}
	c.extent = verdicts[""].Extent
	delete(verdicts, "")
	if c.listing != nil && !it.Intact && len(verdicts) == 0 {
		return it, nil
	}
	if c.listing != nil {
		c.users = c.verifier.Users(c.set.Sequence, c.now)
	}
	if err := c.contents(verdicts); err != nil {
		return Item{}, err
	}
	return c.conclude(it), nil
}

func (c *folderCheck) load() error {
	set, err := c.loaded[c.node].set, c.loaded[c.node].err
	if set == nil {
		return err
	}
	c.set = set
	if c.records, err = recordsByName(c.set); err == nil && c.set.Sequence != nil {
		c.listing = c.set.Sequence.Listing()
	}
	return err
}

// objection says why the evidence is not that of this folder, if it is not.
func (c *folderCheck) objection(listed *evidence.Change) string {
	if c.listing == nil {
		if listed != nil {
			return "the folder above it names a sequence for it, and the bundle lacks that"
		}
		return ""
	}
	s := c.set.Sequence
	if listed != nil && !bytes.Equal(s.ID, listed.Ref) {
		return "its sequence is not the one that the folder above it names"
	}
	// Anyone can have an empty sequence with any ID attested.
	if len(s.Elements) == 0 || len(s.Elements[0].Signature) == 0 {
		return "its sequence does not start with a signed element"
	}
	if listed != nil && c.set.Pins != nil {
		return "it has pins, which only the outermost whole folder may have"
	}
	return c.pins.objection(c.path, s)
}

// known returns the names that the evidence accounts for.
func (c *folderCheck) known() []string {
	if c.listing != nil {
		return slices.Collect(maps.Keys(c.listing))
	}
	return slices.Collect(maps.Keys(c.records))
}

func (c *folderCheck) knows(name string) bool {
	if c.listing != nil {
		return c.listing[name].Op != "" && !reserved(name)
	}
	return c.records[name] != nil && c.named[name].kind == evidence.KindFile && !reserved(name)
}

// verdicts runs the folder check of package evidence on the known names. The
// verdict on the sequence is under the empty name.
func (c *folderCheck) verdicts() (map[string]evidence.Verdict, error) {
	byName := map[string]evidence.Verdict{}
	if c.set == nil {
		return byName, nil
	}
	var entries []evidence.FolderEntry
	broken := damage{}
	for _, name := range slices.Sorted(maps.Keys(c.named)) {
		if n := c.named[name]; c.knows(name) {
			entry := evidence.FolderEntry{Name: name, Kind: n.kind, Content: broken.watch(name, n)}
			if listed := c.listing[name]; listed.Kind == evidence.KindSymlink && n.isFlattenedLink(listed.Ref) {
				entry.Kind = evidence.KindSymlink
			}
			entries = append(entries, entry)
		}
	}
	verdicts, err := c.verifier.FolderEntries(c.set, entries, nil, c.now)
	for _, verdict := range slices.Backward(verdicts) { // the first has the last word on the empty name
		if c.listing == nil {
			verdict.Record = c.records[verdict.Name]
		}
		byName[verdict.Name] = verdict
	}
	for name, cause := range broken {
		if byName[name].State != evidence.Tampered {
			byName[name] = evidence.Verdict{Result: damagedResult(cause)}
		}
	}
	return byName, err
}

// contents adds the items of all that the folder holds or should hold.
func (c *folderCheck) contents(verdicts map[string]evidence.Verdict) error {
	names := slices.AppendSeq(slices.Collect(maps.Keys(c.named)), maps.Keys(verdicts))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		first := len(c.items)
		if err := c.entry(name, verdicts[name]); err != nil {
			return err
		}
		if first < len(c.items) && c.items[first].State == evidence.Protected {
			c.items[first].User = c.users[name]
		}
	}
	return c.leftovers(verdicts)
}

// entry adds the items for one name. The verdict is zero if the folder check
// had nothing to say of it.
func (c *folderCheck) entry(name string, verdict evidence.Verdict) error {
	n, path, listed := c.named[name], join(c.path, name), c.listing[name]
	switch {
	case n == nil && !validName(name):
		c.add(tampered(c.path, evidence.KindDirectory, fmt.Sprintf("its sequence lists %q, which is not a name", name)))
	case n == nil:
		kind := listed.Kind
		if c.listing == nil {
			kind = evidence.KindFile
		}
		c.add(Item{Path: path, Kind: kind, Result: verdict.Result})
	case verdict.State != "":
		return c.document(n, Item{Path: path, Kind: n.kind, Result: verdict.Result, record: verdict.Record})
	case c.knows(name) && listed.Kind == evidence.KindSymlink:
		it := Item{Path: path, Kind: listed.Kind, Result: c.linkResult(), Target: string(listed.Ref)}
		it.describe(n)
		c.add(it)
	case c.knows(name):
		return c.subfolder(n, path, &listed)
	case len(c.records) == 0 && c.listing == nil && n.kind == evidence.KindFile && !reserved(name) && c.companionOf(n, name, signatureCopy) != nil:
		return c.signed(n, name)
	case c.explanationDigest(n, false) != nil:
		return c.explanation(n, path, *c.explanationDigest(n, false))
	case c.node.isLitter(n):
		c.litter = append(c.litter, name)
	case c.listing == nil && n.kind == evidence.KindDirectory && !reserved(name):
		return c.subfolder(n, path, nil)
	default:
		c.add(tampered(path, n.kind, unaccounted))
	}
	return nil
}

const unaccounted = "the bundle's evidence does not list it"

func (c *folderCheck) add(it Item) { c.items, c.inner = append(c.items, it), append(c.inner, it) }

func (c *folderCheck) subfolder(n *node, path string, listed *evidence.Change) error {
	it, err := c.folder(n, path, listed, c.pins)
	c.inner = append(c.inner, it)
	return err
}

// conclude completes the verdict on the folder. That of a whole folder is so far
// on its sequence and its documents.
func (c *folderCheck) conclude(it Item) Item {
	if c.listing == nil {
		if len(c.inner) == 0 {
			return tampered(c.path, it.Kind, "it holds neither documents nor evidence")
		}
		it.summarise(c.inner)
	}
	for _, inner := range c.inner {
		it.Result = it.Including(inner.Result)
		it.lower(inner)
	}
	switch {
	case c.listing != nil && it.State == evidence.Protected:
		c.judgeCompleteness(&it)
	case c.listing == nil && it.Intact:
		it.note("completeness is not proved: documents may have been left out or renamed")
	case c.path == ".":
		it.note("completeness is not proved")
	}
	if len(c.claims) > 0 {
		it.note(fmt.Sprintf("not proved, as the sender's claims: %q", c.claims))
	}
	if len(c.litter) > 0 {
		it.note(fmt.Sprintf("not checked, as left by a file manager: %q", c.litter[:min(len(c.litter), 5)]))
	}
	return it
}

// judgeCompleteness says of a protected whole folder how far it is complete, or
// why it is not.
func (c *folderCheck) judgeCompleteness(it *Item) {
	subfolders := slices.DeleteFunc(slices.Clone(c.inner), func(it Item) bool { return it.Kind != evidence.KindDirectory })
	incomplete := slices.IndexFunc(subfolders, func(it Item) bool { return !it.Complete })
	switch {
	case c.extent.IsZero():
		it.note("completeness is not proved")
	case len(subfolders) == 0:
		it.Complete = true
		it.note(c.extent.String())
	case c.pins.doubt() != "":
		it.note("completeness is proved only for each folder by itself: " + c.pins.doubt())
	case incomplete >= 0:
		it.note(fmt.Sprintf("completeness is not proved for %q", subfolders[incomplete].Path))
	default:
		pinned := c.pins.signature
		pinned.Since, pinned.IndependentSince, pinned.ValidUntil = it.Since, it.IndependentSince, it.ValidUntil // pins have no dates
		pinned.QualifiedBy = it.QualifiedBy
		it.Result, it.Complete = it.Including(pinned), true
		it.note(fmt.Sprintf("%v, and its subfolders are as they were exported with it", c.extent))
	}
}
