package bundle

import (
	"crypto/sha256"
	"fmt"
	"io"

	"mopsfs/evidence"
)

// explanationDigest returns the SHA-256 that the folder's evidence gives for n, if
// that is the report or the sender's roots. It lies in controlName or beside it.
func (c *folderCheck) explanationDigest(n *node, inControl bool) *[sha256.Size]byte {
	switch {
	case c.path != "." || c.set == nil || c.set.Explanation == nil || n.kind != evidence.KindFile:
	case n.spelled == evidence.ReportName:
		return &c.set.Explanation.Report
	case n.spelled == rootsName && inControl:
		return &c.set.Explanation.Roots
	}
	return nil
}

// explanation holds the report or the roots to their digest. Nobody has signed
// that, so one that matches is still only a claim, and gets no item.
func (c *folderCheck) explanation(n *node, path string, want [sha256.Size]byte) error {
	same, err := n.hashesTo(want)
	switch {
	case err != nil:
		return fmt.Errorf("%q: %w", path, err)
	case same:
		c.claims = append(c.claims, path)
	default:
		c.add(tampered(path, n.kind, "it was changed after the bundle was made; the documents have verdicts of their own"))
	}
	return nil
}

// hashesTo is false for a file that is damaged.
func (n *node) hashesTo(want [sha256.Size]byte) (bool, error) {
	r, err := n.open()
	state := sha256.New()
	if err == nil {
		defer func() { _ = r.Close() }()
		_, err = io.Copy(state, r)
	}
	if damaged(err) {
		return false, nil
	}
	return [sha256.Size]byte(state.Sum(nil)) == want, err
}
