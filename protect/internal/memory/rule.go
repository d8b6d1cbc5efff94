package memory

import (
	"bytes"

	"mopsfs/evidence"
	"mopsfs/protect/internal/schema"
)

// A Rule is the last note with its cause on a directory, or the last on a hold
// for a name in it. What it means is for package rules to say.
type Rule struct {
	Dir    []byte         `json:"dir"`
	Name   []byte         `json:"name,omitempty"`
	Cause  evidence.Cause `json:"cause"`
	Detail []byte         `json:"detail"`
	User   schema.Users   `json:"user,omitempty"` // who has set it, while it is pending
}

// Slot returns what the rule is on, with an empty name for a directory.
func (r Rule) Slot() schema.Slot {
	slot := schema.Slot{Name: string(r.Name)}
	copy(slot.Dir[:], r.Dir)
	return slot
}

// Replaces reports whether two rules are of one kind and on the same thing.
func (r Rule) Replaces(other Rule) bool { return r.Cause == other.Cause && r.Slot() == other.Slot() }

// Equal reports whether two rules are the same.
func (r Rule) Equal(other Rule) bool { return r.Replaces(other) && bytes.Equal(r.Detail, other.Detail) }
