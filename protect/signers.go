package protect

import (
	"context"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// GatherSigners fetches and attests the revocation data that signed documents still
// lack, in the directories whose [Scheme] asks for it. It returns the first failure,
// which costs no document its protection. A store that runs sees to this by itself.
func (o Outside) GatherSigners(ctx context.Context) error { return o.store.signers.Gather(ctx) }

// addGathered puts into a document's record what was gathered for its own signatures.
// What cannot be read is left out: the proof of the bytes holds without, and fsck tells.
func (s *Store) addGathered(doc *ledger.Document) []evidence.Gathered {
	doc.Gathered, _ = s.signers.Gathered(context.Background(), doc.ID)
	return doc.Gathered
}
