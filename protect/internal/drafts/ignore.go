package drafts

import (
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A file is ignored for its name, or for its place. A place changes when a directory
// above it moves, with no change to the file's own name, so it counts only for what
// the archive has not taken in hand: nothing that is attested, drafted or bound by a rule.

// Temporary reports whether a thing of the given kind goes unprotected at slot.
func (t *Table) Temporary(slot ledger.Slot, kind evidence.Kind) bool {
	return kind == "" || kind != evidence.KindDirectory && t.IgnoredBy(slot) != ""
}

// IgnoredBy returns the pattern by which a file at slot goes unprotected, or "".
func (t *Table) IgnoredBy(slot ledger.Slot) string {
	d := t.Get(slot)
	if d != nil && d.Needed {
		return ""
	}
	pattern := t.Ignore.Match(slot.Name)
	if pattern == "" && t.Ignore.Placed() && (d == nil || d.Kind == "") && !t.Bound(slot) {
		pattern = t.Ignore.MatchPath(strings.Split(t.Path(slot), "/"))
	}
	if pattern == "" || t.Attested(slot) {
		return ""
	}
	return pattern
}

// Drops reports whether what a draft is about would go unprotected at slot. A
// document that comes to an ignored place stays protected there.
func (t *Table) Drops(slot ledger.Slot, d *Draft) bool {
	isDocument := d.Kind == evidence.KindFile && (!d.Doc.IsZero() || !d.Basis.IsZero())
	return t.Temporary(slot, d.Kind) && (!isDocument || t.Ignore.Match(slot.Name) != "")
}
