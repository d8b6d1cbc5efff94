package bundle

import (
	"errors"

	"mopsfs/evidence"
)

// A loadedSet is a folder's evidence, or why it cannot be read. It is zero for a
// folder that has none.
type loadedSet struct {
	set *evidence.Set
	err error
}

// loadAll reads the evidence of the folder n and all below it, and appends it to
// sets. That comes before any verdict, since a revocation that one folder knows
// of counts for the others too.
func (w *walk) loadAll(sets []*evidence.Set, n *node) []*evidence.Set {
	set, err := n.loadEvidence()
	w.loaded[n] = loadedSet{set, err}
	if set == nil || set.Sequence == nil && len(set.Records) == 0 {
		set = n.bareSignatures()
	}
	sets = append(sets, set)
	for _, child := range n.sorted() {
		if child.kind == evidence.KindDirectory && child.spelled != controlName {
			sets = w.loadAll(sets, child)
		}
	}
	return sets
}

func (n *node) loadEvidence() (*evidence.Set, error) {
	file := n.child(evidenceName)
	if file == nil || file.kind != evidence.KindFile {
		return nil, nil
	}
	b, err := file.bytes()
	if err != nil {
		return nil, err
	}
	set, err := evidence.ParseXML(b)
	if err != nil {
		return nil, errors.New(err.Error()) // not wrapped, or one cut short would pass for damage to the ZIP
	}
	return set, nil
}

// bareSignatures returns the signatures of a folder whose documents are only
// signed, as records without a proof.
func (n *node) bareSignatures() *evidence.Set {
	set := new(evidence.Set)
	for _, file := range n.child(controlName).sorted() {
		if file.kind == evidence.KindFile && file.spelled != readmeName {
			signature, _ := file.bytes() // the verdict on its document tells of an error
			set.Records = append(set.Records, &evidence.Record{Signature: signature})
		}
	}
	return set
}
