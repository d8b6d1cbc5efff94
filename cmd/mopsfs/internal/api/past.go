package api

import (
	"time"

	"mopsfs/protect/status"
)

// The operations that bring a tree back.
const (
	Clock     Operation = "clock"
	RestoreAt Operation = "restore-at"
)

// Past holds the options of RestoreAt, beside To and Patience.
type Past struct {
	At      time.Time `json:"at,omitzero"`
	DryRun  bool      `json:"dry_run,omitempty"`
	Outside []byte    `json:"outside,omitempty"` // an absolute path that the server writes, in place of To
}

// Restored sums up a RestoreAt. It is sent also if some names have failed.
type Restored struct {
	At       time.Time             `json:"at"`
	Attested time.Time             `json:"attested"` // the last attestation by then
	Changes  map[status.Action]int `json:"changes"`
	DryRun   bool                  `json:"dry_run,omitempty"`
	Undo     time.Time             `json:"undo_at,omitzero"`
}
