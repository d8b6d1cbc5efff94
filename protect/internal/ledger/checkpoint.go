package ledger

import (
	"strings"
	"time"

	"mopsfs/evidence"
)

// CauseCheckpoint is that of a version which is a copy of a file in use.
const CauseCheckpoint evidence.Cause = "checkpoint"

const checkpointPrefix = "as of "

// CheckpointDetail returns the detail of the change for a copy of a file as it was
// at a time.
func CheckpointDetail(at time.Time) string { return checkpointPrefix + at.UTC().Format(time.RFC3339) }

// Checkpoint returns the time of the copy that a name is attested to hold, and
// false if it holds anything else.
func (l *Ledger) Checkpoint(s Slot) (at time.Time, ok bool) {
	var last Event
	for _, e := range l.History(s) {
		if e.Op != evidence.Noted {
			last = e
		}
	}
	at, _ = time.Parse(time.RFC3339, strings.TrimPrefix(last.Detail, checkpointPrefix)) // else zero
	return at, last.Cause == CauseCheckpoint
}
