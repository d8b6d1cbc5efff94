package api

// The operations on a store's replica, and on how long things are kept.
const (
	Replica       Operation = "replica"
	Replicate     Operation = "replicate"
	VerifyReplica Operation = "verify-replica"
	Repair        Operation = "repair"
	Retain        Operation = "retain"
	Hold          Operation = "hold"
	Thin          Operation = "thin"
	Usage         Operation = "usage"
	Purge         Operation = "purge"
	Rules         Operation = "rules"
)

// Keeping holds the options of those operations. None is accepted over TCP.
type Keeping struct {
	Replica     *ReplicaPlace `json:"replica,omitempty"`      // to set
	Remove      bool          `json:"remove,omitempty"`       // the replica
	Abandon     bool          `json:"abandon,omitempty"`      // versions that only the old one has, if they cannot be read
	ReplicaName string        `json:"replica_name,omitempty"` // the one that is meant; empty for all
	Deep        bool          `json:"deep,omitempty"`         // read all that it holds

	Period string    `json:"period,omitempty"` // to retain for, such as 10y
	Hold   *HoldStep `json:"hold,omitempty"`
	Thin   *Thinning `json:"thin,omitempty"`
	Erase  bool      `json:"erase,omitempty"` // without it, a purge only says what it would take
}

// A HoldStep places a legal hold, or releases one.
type HoldStep struct {
	Reason  string `json:"reason,omitempty"`
	Release bool   `json:"release,omitempty"`
}

// A Rule is what was laid down for one file or directory. See protect.Rule.
type Rule struct {
	Path    []byte    `json:"path"`
	Retain  string    `json:"retain,omitempty"`
	Thin    *Thinning `json:"thin,omitempty"`
	Held    bool      `json:"held,omitempty"`
	Reason  string    `json:"reason,omitempty"`
	Pending bool      `json:"pending,omitempty"`
}

// A Thinning is a rule for old versions. A Keep of zero keeps all.
type Thinning struct {
	Keep  int    `json:"keep"`
	After string `json:"after,omitempty"`
}
