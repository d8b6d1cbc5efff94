package verify

import (
	"context"
	"slices"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/status"
)

// addItemSignatures adds the verdicts on a document's own signatures, if its bundle
// brings what an archive has gathered for them.
func (c *Checker) addItemSignatures(st *status.Status, it bundle.Item) {
	st.SetSignatures(it.ArchivedSignatures(context.Background(), c.ReadSignatures, c.Now()))
}

// addSignatures is the same for a file that was found to match the set.
func (c *recordCheck) addSignatures(st *status.Status, in Input) {
	if st.State != evidence.Protected || c.set == nil || !slices.ContainsFunc(c.set.Records, (*evidence.Record).HasGathered) {
		return
	}
	record := c.set.Records[0]
	if len(c.set.Records) > 1 {
		i := slices.IndexFunc(c.set.Records, func(r *evidence.Record) bool { return r.Name == in.base() })
		if i < 0 {
			return
		}
		record = c.set.Records[i]
	}
	stat, err := in.stat()
	if err != nil {
		st.SetSignatures(nil, err)
		return
	}
	st.SetSignatures(c.Verifier.InformedBy(c.set).ArchivedSignaturesOf(context.Background(), record, in.open, stat.Size(), c.ReadSignatures, c.now))
}
