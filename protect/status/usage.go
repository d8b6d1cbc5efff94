package status

// Usage says what takes the room at and below a path. All sizes are bytes on the
// disk: a hole takes none, and a hard link or a chunk that versions share counts once.
type Usage struct {
	Path string `json:"path"`

	Files     int   `json:"files"`
	LiveBytes int64 `json:"live_bytes"`
	// Versions are the old ones in the store, those of deleted files too.
	Versions     int   `json:"versions"`
	VersionBytes int64 `json:"version_bytes"`
	// WholeBytes is what they would take if each were a plain copy.
	WholeBytes int64 `json:"versions_whole_bytes"`
	// CurrentBytes is what the chunks of current versions add to VersionBytes.
	CurrentBytes int64 `json:"current_chunk_bytes"`
	// Away counts the old versions that are in a replica alone.
	Away int `json:"versions_away"`

	// These are of the whole store, whatever the path.
	JournalBytes int64 `json:"journal_bytes"`
	IndexBytes   int64 `json:"index_bytes"`
	OtherBytes   int64 `json:"other_bytes"` // the reserve, staging, damaged bytes and the like

	// TotalBytes is the sum of the above. Below the top, it leaves out those of the whole store.
	TotalBytes int64 `json:"total_bytes"`

	Largest []NameUsage `json:"largest"` // the names that cost most, in that order

	// Thinning is what the rules in force would purge now, and Proposed what they
	// would with the rule that was asked about.
	Thinning Freed  `json:"thinning"`
	Proposed *Freed `json:"proposed,omitempty"`
}

// NameUsage is the room that one name takes.
type NameUsage struct {
	Path         string `json:"path"`
	LiveBytes    int64  `json:"live_bytes"`
	Versions     int    `json:"versions"`
	VersionBytes int64  `json:"version_bytes"` // with the chunks of its current version
}

// Freed is what purging some versions would give back.
type Freed struct {
	Versions int   `json:"versions"`
	Bytes    int64 `json:"bytes"`
}
