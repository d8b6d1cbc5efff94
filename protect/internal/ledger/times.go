package ledger

import (
	"encoding/binary"
	"time"

	"mopsfs/protect/internal/wire"
)

// Times calls visit with each batch and the time of its attestation, in the
// order of the journal. Visit must not use the ledger.
func (l *Ledger) Times(visit func(BatchID, time.Time)) {
	l.each(key(keyBatch), func(id, value []byte) error {
		var v batchValue
		err := wire.Decode(value, &v)
		if err == nil {
			visit(BatchID(binary.BigEndian.Uint64(id)), time.Unix(v.unix, 0).UTC())
		}
		return err
	})
}
