package bundle

import (
	"context"
	"time"

	"mopsfs/evidence"
)

// ArchivedSignatures judges a protected document's own signatures as of when it was
// archived, if its record brings what was gathered for them. For any other item it
// reads nothing, and returns none. An error says that they cannot be read, and leaves
// the verdict on the bytes as it is.
func (it Item) ArchivedSignatures(ctx context.Context, read evidence.DocumentReader, now time.Time) ([]evidence.ArchivedSignature, error) {
	if it.State != evidence.Protected || it.record == nil || it.verifier == nil || !it.record.HasGathered() {
		return nil, nil
	}
	found, err := read.Read(ctx, it.Content, it.Size)
	if err != nil || found == nil {
		return nil, err
	}
	return it.verifier.ArchivedSignatures(found, it.record, it.Result, now), nil
}
