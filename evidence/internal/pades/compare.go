package pades

import (
	"bytes"
	"cmp"
	"crypto"
	"maps"
	"slices"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"

	"mopsfs/evidence/internal/docsig"
)

const (
	visibleSignature = "a later signature is drawn on a page, where it could hide or add anything"
	unclearObject    = "an update touches an object that is malformed, which viewers may read in different ways"
)

// A comparison walks two revisions side by side from their catalogs. It goes by
// values, and not by which objects an update lists: that also finds an object that
// was only referred to before, or that serves in two places. All must be equal but
// for the few places that signing has to touch.
type comparison struct {
	old, new *view
	pages    map[int]bool    // their numbers; each is compared by itself
	names    map[string]bool // of the fields that were there
	seen     map[[2]types.IndirectRef]bool
	queue    [][2]types.Object

	signs bool            // the update adds a signature field or validation data
	doubt *docsig.Problem // the first change that may be harmless
}

// compare returns how after differs from before, or nil if it shows the same.
func compare(before, after *revision) *docsig.Problem {
	c := &comparison{
		old: &view{revision: before, unclear: map[*object]bool{}, used: map[int]extent{}}, new: &view{revision: after, unclear: map[*object]bool{}},
		pages: map[int]bool{}, names: map[string]bool{}, seen: map[[2]types.IndirectRef]bool{},
	}
	if before.trailer["Encrypt"] != nil || after.trailer["Encrypt"] != nil {
		return doubtful("it is encrypted, so its revisions cannot be compared")
	}
	problem := c.document()
	if err := cmp.Or(c.old.err, c.new.err); err != nil {
		return doubtful("its revisions cannot be compared: %v", err)
	}
	if !maps.Equal(c.old.unclear, c.new.unclear) {
		c.suspect(unclearObject)
	}
	return cmp.Or(problem, c.doubt, before.secondCopy(c.old.used))
}

func (c *comparison) suspect(change string) {
	c.doubt = cmp.Or(c.doubt, doubtful("%s", change))
}

func (c *comparison) document() *docsig.Problem {
	oldPages, newPages := c.old.pages(), c.new.pages()
	if !slices.EqualFunc(oldPages, newPages, func(a, b node) bool { return a.number == b.number }) {
		return changed("pages were added, removed or replaced (%d were signed, and there are %d)", len(oldPages), len(newPages))
	}
	usesDefaults := false // something may be drawn with the form's fonts
	for _, field := range c.old.fields() {
		c.names[nameOf(c.old, field.Dict)] = true
		usesDefaults = usesDefaults || !isName(field.fieldType, "Sig")
	}
	for _, page := range oldPages {
		c.pages[page.number] = page.number != 0
	}
	for i, page := range oldPages {
		if !c.sameDict(page.Dict, newPages[i].Dict, pageExceptions(page.Dict, newPages[i].Dict)...) {
			return changed("page %d is different", i+1)
		}
		if !c.addsOnlySignatures(page.Dict["Annots"], newPages[i].Dict["Annots"], true) {
			return changed("an annotation or form field on page %d was added, removed or altered", i+1)
		}
		usesDefaults = usesDefaults || slices.ContainsFunc(c.old.array(page.Dict["Annots"]), c.usesDefaults)
	}

	old, new := c.old.catalog(), c.new.catalog()
	oldForm, newForm := c.old.dict(old["AcroForm"]), c.new.dict(new["AcroForm"])
	if !c.addsOnlySignatures(oldForm["Fields"], newForm["Fields"], false) || !c.sameDict(oldForm, newForm, "Fields", "SigFlags", "DA", "DR") {
		return changed("its form is different")
	}
	for _, key := range keysOf(old, new, "AcroForm", "DSS", "Extensions", "Metadata", "Version", "StructTreeRoot") {
		if !c.same(old[key], new[key]) {
			return changed("the entry %.40q of its catalog is different", key)
		}
	}

	if usesDefaults && (!c.same(oldForm["DA"], newForm["DA"]) || !c.same(oldForm["DR"], newForm["DR"])) {
		c.suspect("the fonts of its form are different")
	}
	if !c.same(old["StructTreeRoot"], new["StructTreeRoot"]) {
		c.suspect("its tags, which a screen reader follows, are different")
	}
	if !c.sameDict(c.old.dict(c.old.trailer["Info"]), c.new.dict(c.new.trailer["Info"]), "ModDate", "Producer") {
		c.suspect("its title or other properties are different")
	}
	if !c.signs && c.same(old["DSS"], new["DSS"]) {
		c.suspect("a later revision adds neither a signature nor validation data")
	}
	return nil
}

// pageExceptions returns the entries of a page that signing may change. Tabs must be no
// more than an order of fields, since a page can also serve as a list of resources.
func pageExceptions(old, new types.Dict) []string {
	isOrder := func(value types.Object) bool {
		name, _ := value.(types.Name)
		return slices.Contains([]types.Name{"R", "C", "S", "A", "W"}, name)
	}
	if isOrder(new["Tabs"]) && (old["Tabs"] == nil || isOrder(old["Tabs"])) {
		return []string{"Annots", "Tabs"}
	}
	return []string{"Annots"}
}

func (c *comparison) usesDefaults(annotation types.Object) bool {
	dict := c.old.dict(annotation)
	kind := c.old.value(dict["Subtype"])
	return isName(kind, "FreeText") || isName(kind, "Redact") ||
		isName(kind, "Widget") && !isName(dict["FT"], "Sig") && !isName(c.old.dict(dict["Parent"])["FT"], "Sig")
}

func nameOf(v *view, field types.Dict) string {
	name, _ := types.StringOrHexLiteral(v.value(field["T"])) // nil if it has none
	if name == nil {
		return ""
	}
	return *name
}

// addsOnlySignatures compares two lists of annotations or of fields.
func (c *comparison) addsOnlySignatures(oldList, newList types.Object, annotations bool) bool {
	old, new := c.old.array(oldList), c.new.array(newList)
	if old == nil && c.old.value(oldList) != nil || new == nil && c.new.value(newList) != nil {
		return c.same(oldList, newList)
	}
	for _, item := range new {
		if len(old) > 0 && c.old.object(old[0]).number == c.new.object(item).number {
			if !c.same(old[0], item) {
				return false
			}
			old = old[1:]
			continue
		}
		if annotations && !isName(c.new.dict(item)["Subtype"], "Widget") || !c.isNewSignature(item) {
			return false
		}
		c.signs = true
	}
	return len(old) == 0
}

// isNewSignature reports whether item is a signature field or its widget, which
// runs no action, and whose name ties it to no field that was there.
func (c *comparison) isNewSignature(item types.Object) bool {
	field := item
	if parent := c.new.dict(item)["Parent"]; parent != nil {
		field = parent
	}
	root := c.new.dict(field)
	if root["Parent"] != nil || !isName(root["FT"], "Sig") || c.names[nameOf(c.new, root)] {
		return false
	}
	for _, n := range c.new.tree(types.Array{field, item}) {
		if n.fieldType != nil && !isName(n.fieldType, "Sig") || n.Dict["A"] != nil || n.Dict["AA"] != nil ||
			n.Dict["Subtype"] != nil && !isName(n.Dict["Subtype"], "Widget") {
			return false
		}
		if (n.Dict["Subtype"] != nil || n.Dict["Rect"] != nil) && !isPoint(c.new.array(n.Dict["Rect"])) {
			c.suspect(visibleSignature)
		}
	}
	return true
}

// isPoint reports whether a rectangle has neither width nor height.
func isPoint(rectangle types.Array) bool {
	var corners []float64
	for _, item := range rectangle {
		n, ok := numeric(item)
		if !ok {
			return false
		}
		corners = append(corners, n)
	}
	return len(corners) == 4 && corners[0] == corners[2] && corners[1] == corners[3]
}

func numeric(value types.Object) (float64, bool) {
	switch n := value.(type) {
	case types.Integer:
		return float64(n), true
	case types.Float:
		return float64(n), true
	}
	return 0, false
}

func keysOf(a, b types.Dict, except ...string) []string {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(keys)
	return slices.DeleteFunc(slices.Compact(keys), func(key string) bool { return slices.Contains(except, key) })
}

func (c *comparison) sameDict(old, new types.Dict, except ...string) bool {
	return !slices.ContainsFunc(keysOf(old, new, except...), func(key string) bool { return !c.same(old[key], new[key]) })
}

// same reports whether two values are equal, with all that they refer to.
func (c *comparison) same(old, new types.Object) bool {
	var visited [][2]types.IndirectRef
	for c.queue = append(c.queue[:0], [2]types.Object{old, new}); len(c.queue) > 0; {
		pair := c.queue[len(c.queue)-1]
		c.queue = c.queue[:len(c.queue)-1]
		oldRef, oldRefers := pair[0].(types.IndirectRef)
		newRef, newRefers := pair[1].(types.IndirectRef)
		if refs := [2]types.IndirectRef{oldRef, newRef}; oldRefers && newRefers {
			if c.seen[refs] || oldRef == newRef && c.pages[int(oldRef.ObjectNumber)] {
				continue
			}
			c.seen[refs], visited = true, append(visited, refs)
		}
		c.new.fail(c.new.spend(4))
		if c.new.err != nil || !c.sameObject(c.old.object(pair[0]), c.new.object(pair[1])) {
			for _, refs := range visited {
				delete(c.seen, refs)
			}
			return false
		}
	}
	return true
}

// sameObject compares two objects, and queues what is inside them.
func (c *comparison) sameObject(old, new *object) bool {
	if old != new && (c.old.unclear[old] || c.new.unclear[new]) {
		c.suspect(unclearObject)
	}
	if (old.data == 0) != (new.data == 0) {
		return false
	}
	switch a := old.value.(type) {
	case nil:
		return new.value == nil
	case types.Dict:
		b, ok := new.value.(types.Dict)
		if !ok || old.data != 0 && !c.sameStream(old, new) {
			return false
		}
		for _, key := range keysOf(a, b, c.exceptions(old, a, b)...) {
			c.queue = append(c.queue, [2]types.Object{a[key], b[key]})
		}
		return true
	case types.Array:
		b, ok := new.value.(types.Array)
		if !ok || len(a) != len(b) {
			return false
		}
		for i := range a {
			c.queue = append(c.queue, [2]types.Object{a[i], b[i]})
		}
		return true
	case types.Integer, types.Float:
		x, _ := numeric(a)
		y, ok := numeric(new.value)
		return ok && x == y
	case types.StringLiteral, types.HexLiteral:
		x, readable := bytesOf(a)
		y, ok := bytesOf(new.value)
		return old.value == new.value || readable && ok && bytes.Equal(x, y)
	}
	return old.value == new.value // names and booleans
}

// exceptions returns the entries of two dictionaries that need not be compared.
func (c *comparison) exceptions(old *object, a, b types.Dict) []string {
	isCatalog := func(v *view, value types.Object) bool {
		number := v.object(value).number
		return number != 0 && number == v.object(v.trailer["Root"]).number
	}
	switch {
	case old.data != 0:
		return []string{"Length"}
	case a["TransformMethod"] != nil && isCatalog(c.old, a["Data"]) && isCatalog(c.new, b["Data"]):
		return []string{"Data"} // a certifying signature refers to the whole document
	case c.isSignedAnew(a, b):
		c.signs = true
		c.suspect(visibleSignature)
		return []string{"V", "AP", "AS", "F", "Ff", "Lock", "MK", "DA", "DR", "P"}
	}
	return nil
}

// isSignedAnew reports whether a signature field that was empty, or its widget, has been signed.
func (c *comparison) isSignedAnew(a, b types.Dict) bool {
	if a["FT"] == nil && isName(a["Subtype"], "Widget") {
		a, b = c.old.dict(a["Parent"]), c.new.dict(b["Parent"])
	}
	return isName(a["FT"], "Sig") && c.old.value(a["V"]) == nil && c.new.dict(b["V"]) != nil
}

func (c *comparison) sameStream(old, new *object) bool {
	oldDict, _ := old.value.(types.Dict)
	oldLength, _ := numeric(c.old.value(oldDict["Length"]))
	newDict, _ := new.value.(types.Dict)
	newLength, _ := numeric(c.new.value(newDict["Length"]))
	if oldLength != newLength {
		return false
	}
	if old == new && float64(old.data)+oldLength <= float64(c.old.end) {
		if !c.old.endsStream(old.data + max(0, int64(oldLength))) {
			c.suspect("a stream that was signed has no end, so a viewer may read on into the update")
		}
		return true
	}
	a, b := c.old.stream(old), c.new.stream(new)
	if c.new.fail(c.new.spend(b.end - b.start)); c.old.err != nil || c.new.err != nil {
		return false
	}
	first, err := docsig.Sections(c.old.part(a)).Digest(crypto.SHA256)
	c.old.fail(err)
	second, err := docsig.Sections(c.new.part(b)).Digest(crypto.SHA256)
	c.new.fail(err)
	return bytes.Equal(first, second)
}
