package api

import "time"

// A ReplicaPlace is where a store is copied to.
type ReplicaPlace struct {
	URL      string `json:"url"`
	Endpoint string `json:"endpoint,omitempty"`
	Limit    int64  `json:"limit,omitempty"`
	Name     string `json:"name,omitempty"`
	Encrypt  bool   `json:"encrypt,omitempty"`
}

// A Backlog is how a replica stands. See protect.Backlog.
type Backlog struct {
	ReplicaPlace
	Versions     int       `json:"versions"`
	JournalBytes int64     `json:"journal_bytes"`
	Erasures     int       `json:"erasures"`
	Skipped      []string  `json:"skipped,omitempty"`
	Since        time.Time `json:"behind_since,omitzero"`
	Reason       string    `json:"reason,omitempty"` // why the last try failed

	Lock        string    `json:"lock,omitempty"`
	Checked     time.Time `json:"checked,omitzero"`
	Reread      time.Time `json:"reread,omitzero"`
	Unconfirmed string    `json:"unconfirmed,omitempty"`
	Damaged     int       `json:"damaged"`
	Damage      []string  `json:"damage,omitempty"`
}

// Behind reports whether copying has anything left to do.
func (b *Backlog) Behind() bool {
	return b != nil && (b.Versions > 0 || b.JournalBytes > 0 || b.Erasures > 0)
}

// Complete reports whether the replica holds all that is attested, and was checked lately.
func (b *Backlog) Complete() bool {
	return !b.Behind() && len(b.Skipped) == 0 && b.Damaged == 0 && b.Unconfirmed == ""
}
