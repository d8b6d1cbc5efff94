package ledger

import (
	"time"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

const (
	typeIndependent journal.Type = 19

	keyIndependent = 'O' // → the last choice of an outside authority
)

type independentRecord struct{ choice string }

func (r *independentRecord) Code(c *wire.Codec) { wire.Bytes(c, &r.choice) }

// Independent returns the last choice of an outside authority, or "" if there
// has never been one.
func (l *Ledger) Independent() string {
	var r independentRecord
	l.get(key(keyIndependent), &r)
	return r.choice
}

// SetIndependent durably records a choice.
func (l *Ledger) SetIndependent(choice string) error {
	return l.write(l.Generation(), []journal.Record{{Type: typeIndependent, Payload: wire.Encode(&independentRecord{choice})}})
}

// LatestCovered returns the whole second of the latest attestation that the batch
// follows in a chain, or zero if it follows none.
func (b *Batch) LatestCovered() (latest time.Time) {
	for id := range b.covered {
		if t := b.ledger.Time(id); t.After(latest) {
			latest = t
		}
	}
	return latest
}
