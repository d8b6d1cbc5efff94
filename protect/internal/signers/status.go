package signers

import (
	"context"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// Describe is check.Checker.Signatures.
func (g *Gatherer) Describe(ctx context.Context, o check.Options, id ledger.DocID, asks bool, st *status.Status) {
	progress := g.ledger.Gathering(id)
	if len(progress.Data) == 0 && (progress.Done || !asks && st.Origin != evidence.Imported) {
		return
	}
	doc, err := g.ledger.Document(id)
	if err != nil || !asks && len(progress.Data) == 0 && !doc.HasGathered() {
		return
	}
	r, known := g.readings.Peek(id)
	if !known && o.Depth == check.Predict {
		return
	} else if !known {
		r, err = g.signatures(ctx, id)
	}
	if err == nil {
		err = r.malformed
	}
	if err != nil || r.found == nil {
		st.SetSignatures(nil, err)
		return
	}
	doc.Gathered, err = g.Gathered(ctx, id)
	verdicts := o.Verifier.ArchivedSignatures(r.found, doc.Record, st.Result, g.home.Now())
	for i := range verdicts {
		if v := &verdicts[i]; v.LacksData && asks && !progress.Done {
			v.State, v.Reason = evidence.Pending, g.awaited(id)
		}
	}
	st.SetSignatures(verdicts, nil)
	if err != nil {
		st.SignaturesNote = `what was gathered for them cannot be read: ` + err.Error() + `; run "mopsfs fsck --repair"`
	}
}

func (g *Gatherer) awaited(doc ledger.DocID) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	const reason = "its signer's revocation data is not gathered yet"
	if err := g.waiting[doc].trouble; err != nil {
		return reason + ": " + err.Error()
	}
	return reason
}
