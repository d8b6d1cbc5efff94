// Package api is how commands work on a store: HTTP with JSON, served over a
// Unix socket by a mount, or in the same process for a store that is not
// mounted. docs/api.md describes it.
package api

import (
	"crypto/x509"
	"time"

	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/evidence"
	"mopsfs/evidence/trustlist"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// An Operation is the last part of a route: POST /api/v1/OPERATION?path=PATH.
type Operation string

// The operations.
const (
	Status  Operation = "status"
	Log     Operation = "log"
	Sync    Operation = "sync"
	Renew   Operation = "renew"
	Restore Operation = "restore"
	Accept  Operation = "accept"
	Import  Operation = "import"
	Fsck    Operation = "fsck"
	Migrate Operation = "migrate"
	Scheme  Operation = "scheme"
	Examine Operation = "examine"
	Roots   Operation = "roots"

	Independent Operation = "independent"

	overview Operation = "overview"
	list     Operation = "list"
	details  Operation = "details"
	rename   Operation = "rename"
	remove   Operation = "delete"
)

const (
	prefix      = "/api/v1/"
	exportRoute = prefix + "export"
	fileRoute   = prefix + "file"
	bundleRoute = prefix + "bundle"
	reportRoute = prefix + "report"
)

// A Request holds the options of an operation, each of which reads only its own.
// Names are bytes, which JSON gives as base64, since they need not be UTF-8.
type Request struct {
	Reread bool   `json:"reread,omitempty"`
	Trust  *Trust `json:"trust,omitempty"`  // in place of the server's
	Proofs bool   `json:"proofs,omitempty"` // send each file's proof with its status
	Brief  bool   `json:"brief,omitempty"`  // only count what is unremarkable below the path

	Offset  int    `json:"offset,omitempty"` // of a page of names
	Limit   int    `json:"limit,omitempty"`
	Search  string `json:"search,omitempty"`
	Deleted bool   `json:"deleted,omitempty"`

	Patience time.Duration `json:"patience_ns,omitempty"` // with an attester that fails
	Timeout  time.Duration `json:"timeout_ns,omitempty"`  // of a sync as a whole

	Authority string `json:"authority,omitempty"` // as --independent takes it

	Force bool   `json:"force,omitempty"`
	Hash  string `json:"hash,omitempty"`

	Version   int    `json:"version,omitempty"` // zero for the last
	To        []byte `json:"to,omitempty"`      // a path in the store
	Recursive bool   `json:"recursive,omitempty"`

	Structure evidence.Structure `json:"structure,omitempty"` // to migrate to
	Attester  string             `json:"attester,omitempty"`
	Scheme    *SchemeChoice      `json:"scheme,omitempty"`  // to set
	Signers   bool               `json:"signers,omitempty"` // have a sync gather for signed documents too
	Notary    string             `json:"notary,omitempty"`
	Log       string             `json:"log,omitempty"`

	Proof []byte   `json:"proof,omitempty"` // of the files; without it, they are bundles
	Files [][]byte `json:"files,omitempty"` // absolute paths that the server reads

	Keeping
	Past
}

// A SchemeChoice is how a directory makes its evidence.
type SchemeChoice struct {
	Folders  evidence.Structure `json:"folders"`
	Files    evidence.Structure `json:"files,omitempty"` // empty for AS or MTS as they arrive
	Attester string             `json:"attester"`
	Closed   bool               `json:"closed,omitempty"`
	// Signatures asks that the data for signed documents' signers be gathered.
	Signatures bool `json:"signatures,omitempty"`
}

// Trust is evidence.Trust as it travels. Certificates and the like are DER.
type Trust struct {
	Policy       string                `json:"policy,omitempty"` // as --policy takes it; empty for the server's
	Roots        [][]byte              `json:"roots,omitempty"`
	Own          [][]byte              `json:"own,omitempty"`
	Certificates [][]byte              `json:"certificates,omitempty"`
	CRLs         [][]byte              `json:"crls,omitempty"`
	OCSP         [][]byte              `json:"ocsp,omitempty"`
	Logs         [][]byte              `json:"logs,omitempty"`
	Simulation   bool                  `json:"simulation,omitempty"`
	Time         [][]byte              `json:"time_roots,omitempty"`
	TimeLogs     [][]byte              `json:"time_logs,omitempty"`
	Lists        []*trustlist.List     `json:"lists,omitempty"`
	Pinned       []evidence.PinnedRoot `json:"pinned,omitempty"`
	Dates        [][]byte              `json:"date_roots,omitempty"`
}

// NewTrust returns t for sending, with the policy that a reference names.
func NewTrust(t evidence.Trust, policy string) *Trust {
	raw := func(certificates []*x509.Certificate) (out [][]byte) {
		for _, c := range certificates {
			out = append(out, c.Raw)
		}
		return out
	}
	return &Trust{policy, raw(t.Roots), raw(t.Own), t.Known.Certificates, t.Known.CRLs, t.Known.OCSP, t.Logs, t.Simulation, raw(t.Time), t.TimeLogs, t.Lists, t.Pinned, raw(t.Dates)}
}

// A Message is one line of a reply, with one field set, except that Proof goes
// with Status. The last has Done or Error.
type Message struct {
	Status   *status.Status `json:"status,omitempty"`
	Proof    *report.Proof  `json:"proof,omitempty"`
	Passed   int            `json:"passed,omitempty"` // so many more were unremarkable
	Page     *Page          `json:"page,omitempty"`
	Subject  *Subject       `json:"subject,omitempty"`
	Event    *status.Event  `json:"event,omitempty"`
	Change   *status.Change `json:"change,omitempty"`
	Restored *Restored      `json:"restored,omitempty"`
	Progress string         `json:"progress,omitempty"`
	Done     *Outcome       `json:"done,omitempty"`
	Error    *Error         `json:"error,omitempty"`
}

// Unremarkable reports whether st is protected since it was first attested.
func Unremarkable(st status.Status) bool {
	return st.State == evidence.Protected && st.Since.Equal(st.FirstAttested)
}

// An Outcome sums up an operation, each of which sets only its own fields.
type Outcome struct {
	Open     int           `json:"open,omitempty"`  // files that a sync left because they are being written
	Names    int           `json:"names,omitempty"` // restored or checked
	Version  int           `json:"version,omitempty"`
	Versions int           `json:"versions,omitempty"`
	Notes    []string      `json:"notes,omitempty"`
	Dates    *Dates        `json:"dates,omitempty"` // of all that a status has covered
	Scheme   *SchemeChoice `json:"scheme,omitempty"`

	Backlog  *Backlog   `json:"backlog,omitempty"`  // nil if there is no replica
	Backlogs []*Backlog `json:"backlogs,omitempty"` // of each replica, Backlog among them
	Repaired []string   `json:"repaired,omitempty"`
	Bytes    int64      `json:"bytes,omitempty"`    // that a purge takes
	Former   []string   `json:"former,omitempty"`   // names whose other versions it leaves
	Others   []string   `json:"others,omitempty"`   // hard links and restored copies that it takes too
	Copies   []string   `json:"copies,omitempty"`   // files with the same bytes that it leaves
	Returned []string   `json:"returned,omitempty"` // purged files that an accepted journal has brought back

	Usage *status.Usage `json:"usage,omitempty"`

	Rules     []Rule `json:"rules,omitempty"`
	Authority string `json:"authority,omitempty"` // that gives independent dates

	Checked time.Time `json:"checked,omitzero"` // when the reading for the verdicts began
	Tally   *Tally    `json:"tally,omitempty"`
	Health  *Health   `json:"health,omitempty"`
	Report  string    `json:"report,omitempty"` // a page of HTML
	Mark    string    `json:"mark,omitempty"`   // stands for the store as it is now
	Roots   string    `json:"roots,omitempty"`  // as "trust export" prints them
	verify.Findings

	Hash         string    `json:"hash,omitempty"`
	Attestations int       `json:"attestations,omitempty"`
	Renewed      int       `json:"renewed,omitempty"`
	Rehashed     int       `json:"rehashed,omitempty"`
	Behind       []string  `json:"behind,omitempty"`
	Tampered     bool      `json:"tampered,omitempty"` // is why some are behind
	Next         time.Time `json:"next,omitzero"`
}

// An Entry is what can be told of a name without reading it. It is no verdict.
type Entry struct {
	Path     []byte        `json:"path"`
	Kind     evidence.Kind `json:"kind"`
	Size     int64         `json:"size"`
	Modified time.Time     `json:"modified,omitzero"`
	Deleted  bool          `json:"deleted,omitempty"`
	Moved    bool          `json:"moved,omitempty"` // it is Deleted in that it has another name now
	Fate     Fate          `json:"fate,omitempty"`  // if it is Deleted: kept if there is anything to restore
}

// A Fate is a protect.Fate, or empty if the disk would not tell.
type Fate string

// A Page is a stretch of a listing or of what a search found.
type Page struct {
	Entries []Entry `json:"entries"`
	Total   int     `json:"total,omitempty"` // not known for a search
	More    bool    `json:"more"`
}

// A Subject is a name with all that it has held.
type Subject struct {
	Entry
	Versions []Version `json:"versions"`
	NoChange bool      `json:"no_change,omitempty"` // the caller may not rename or delete it
	NoAdd    bool      `json:"no_add,omitempty"`    // the caller may not put files in it
}

// A Version is something that a name has been attested to hold.
type Version struct {
	Number int           `json:"number"`
	Kind   evidence.Kind `json:"kind"`
	Time   time.Time     `json:"time"`
	Size   int64         `json:"size"`
	Kept   bool          `json:"kept"` // it can be read and restored
	Fate   Fate          `json:"fate,omitempty"`
	User   string        `json:"user,omitempty"`

	NoRestore bool `json:"no_restore,omitempty"` // the caller may not
}

// A Tally sums up a walk.
type Tally struct {
	States      map[evidence.State]int `json:"states"`      // of files, folders and links
	Files       int                    `json:"files"`       // that are protected
	Independent int                    `json:"independent"` // how many of those have an independent date
	// OldestRead is the earliest reading of a large file that a verdict rests on.
	OldestRead time.Time `json:"oldest_read,omitzero"`
}

// Health is what a store's process and home know beyond the statuses.
type Health struct {
	Tampered   int       `json:"tampered"`          // names and old versions, when last read
	Failure    string    `json:"failure,omitempty"` // of the last batch
	FreeBytes  int64     `json:"free_bytes"`
	DiskBytes  int64     `json:"disk_bytes"`
	NearlyFull bool      `json:"nearly_full"`
	BackupMade time.Time `json:"backup_made,omitzero"`
	BackupDue  []string  `json:"backup_due,omitempty"` // why a new one is
	Expiring   string    `json:"expiring,omitempty"`   // what runs out within a month
}

// An Error is an operation's failure.
type Error struct {
	Kind    ErrorKind `json:"kind"`
	Message string    `json:"message"`
}

func (e *Error) Error() string { return e.Message }

// An ErrorKind says what a caller can do about an Error.
type ErrorKind string

// The kinds of error.
const (
	Failed       ErrorKind = "failed"
	NotFound     ErrorKind = "not-found"
	Exists       ErrorKind = "exists"
	Refused      ErrorKind = "refused"
	Tampered     ErrorKind = "tampered"
	Pending      ErrorKind = "pending"
	NotProtected ErrorKind = "not-protected"
	NotKept      ErrorKind = "not-kept"
)
