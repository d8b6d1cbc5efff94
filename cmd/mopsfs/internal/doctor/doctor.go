// Package doctor answers whether an archive is safe. It turns facts into a short
// list of checks, each shortfall with the command that mends it, and does no I/O.
package doctor

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/shell"
	"mopsfs/evidence"
	"mopsfs/protect/status"
)

// Facts are what is known of an archive.
type Facts struct {
	Path    string // by which commands reach its top
	Mounted bool
	Now     time.Time
	Tally   api.Tally
	Health  api.Health
	// Renewal is when the next is due; zero if there is nothing to renew.
	Renewal  time.Time
	Replicas []Replica
}

// A Replica is how one stands.
type Replica struct {
	api.Backlog
	SameDisk bool // as the store
}

// A Topic is what a Check is about.
type Topic string

// The topics, in the order of the checks.
const (
	Files        Topic = "files"
	Disk         Topic = "disk"
	Independence Topic = "independence"
	Renewal      Topic = "renewal"
	Copy         Topic = "replica"
	Backup       Topic = "backup"
)

// An Action is a kind of remedy, for a program that offers it.
type Action string

// The actions.
const (
	Protect         Action = "protect" // attest what is pending
	Repair          Action = "repair"  // from a replica
	Inspect         Action = "inspect" // list what is damaged or untrusted
	Renew           Action = "renew"
	ShowUsage       Action = "usage"
	ChooseAuthority Action = "choose-authority"
	AddReplica      Action = "add-replica"
	SyncReplica     Action = "sync-replica"
	BackUp          Action = "backup"
)

// A Check is one answer. One that is not OK has an Action, and a Remedy that does it.
type Check struct {
	Topic   Topic  `json:"check"`
	Name    string `json:"name,omitempty"` // of a replica
	OK      bool   `json:"ok"`
	Summary string `json:"summary"`
	Action  Action `json:"action,omitempty"`
	Remedy  string `json:"remedy,omitempty"` // a command; words in capitals are for the user to fill in
}

// A Report is all the answers.
type Report struct {
	Safe   bool    `json:"safe"`
	Checks []Check `json:"checks"`
}

// Examine returns the report on an archive.
func Examine(f Facts) Report {
	checks := []Check{f.files(), f.disk(), f.independence(), f.renewal()}
	if len(f.Replicas) == 0 {
		checks = append(checks, f.short(Copy, AddReplica, "there is no second copy", "replica add", "DIR-ON-ANOTHER-DISK"))
	}
	for _, r := range f.Replicas {
		check := f.replica(r)
		check.Name = r.Name
		checks = append(checks, check)
	}
	report := Report{Safe: true, Checks: append(checks, f.backup())}
	for _, c := range report.Checks {
		report.Safe = report.Safe && c.OK
	}
	return report
}

func fine(topic Topic, summary string) Check { return Check{Topic: topic, OK: true, Summary: summary} }

// short returns a shortfall that a command on the archive mends.
func (f Facts) short(topic Topic, action Action, summary, command string, rest ...string) Check {
	words := append([]string{"mopsfs", command, shell.Quote(f.Path)}, rest...)
	return Check{Topic: topic, Summary: summary, Action: action, Remedy: strings.Join(words, " ")}
}

func day(t time.Time) string { return t.Local().Format(time.DateOnly) }

// Tampered returns how many names and versions are known to be tampered or missing.
func (f Facts) Tampered() int {
	return max(f.Tally.States[evidence.Tampered]+f.Tally.States[evidence.Missing], f.Health.Tampered)
}

func (f Facts) files() Check {
	states, bad := f.Tally.States, f.Tampered()
	pending, attest := states[evidence.Pending]+states[status.Open], "protect"
	if f.Mounted {
		attest = "sync"
	}
	switch {
	case bad > 0 && len(f.Replicas) > 0:
		return f.short(Files, Repair, fmt.Sprintf("tampered or missing: %d", bad), "fsck", "--repair")
	case bad > 0:
		return f.short(Files, Inspect, fmt.Sprintf("tampered or missing: %d, with no replica to repair from", bad), "fsck")
	case states[evidence.Expired] > 0:
		return f.short(Files, Renew, fmt.Sprintf("expired: %d", states[evidence.Expired]), "renew")
	case states[evidence.Untrusted] > 0:
		return f.short(Files, Inspect, fmt.Sprintf("untrusted or unreadable: %d", states[evidence.Untrusted]), "verify")
	case f.Health.Failure != "":
		return f.short(Files, Protect, "new files stay pending: "+f.Health.Failure, attest)
	case pending > 0:
		return f.short(Files, Protect, fmt.Sprintf("being written, or not yet protected: %d", pending), attest)
	}
	return fine(Files, fmt.Sprintf("protected: %d", f.Tally.Files))
}

func (f Facts) disk() Check {
	h := f.Health
	summary := fmt.Sprintf("%s free of %s", humanize.IBytes(uint64(max(h.FreeBytes, 0))), humanize.IBytes(uint64(h.DiskBytes)))
	if h.DiskBytes == 0 {
		summary = "it does not tell how full it is"
	}
	if h.NearlyFull {
		return f.short(Disk, ShowUsage, "nearly out of room or inodes, with "+summary, "usage")
	}
	return fine(Disk, summary)
}

func (f Facts) independence() Check {
	t := f.Tally
	switch {
	case t.Independent < t.Files:
		summary := fmt.Sprintf("the dates of %d of %d files are only their owner's word", t.Files-t.Independent, t.Files)
		return f.short(Independence, ChooseAuthority, summary, "renew", "--independent", "public")
	case t.Files == 0:
		return fine(Independence, "there is no protected file to date")
	}
	return fine(Independence, "an outside authority dates every protected file")
}

func (f Facts) renewal() Check {
	switch {
	case f.Health.Expiring != "":
		return f.short(Renewal, Renew, f.Health.Expiring, "renew")
	case f.Renewal.IsZero():
		return fine(Renewal, "there is nothing to renew")
	case !f.Renewal.After(f.Now):
		return f.short(Renewal, Renew, "it is due now", "renew")
	}
	return fine(Renewal, "the next is due on "+day(f.Renewal))
}

func (f Facts) replica(r Replica) Check {
	named := []string{"--name", shell.Quote(r.Name)}
	sync := func(summary string) Check {
		return f.short(Copy, SyncReplica, r.URL+": "+summary, "replica sync", named...)
	}
	switch {
	case r.Damaged > 0:
		return sync(fmt.Sprintf("damaged or lost there: %d", r.Damaged))
	case r.Unconfirmed != "":
		return sync(r.Unconfirmed)
	case r.Behind() && r.Reason != "":
		return sync("it is behind: " + r.Reason)
	case r.Behind():
		return sync("it is behind since " + day(r.Since))
	case len(r.Skipped) > 0:
		return f.short(Copy, Inspect, fmt.Sprintf("%s: damaged in the store, and so not copied: %d", r.URL, len(r.Skipped)), "fsck")
	case r.SameDisk && !f.copiedElsewhere():
		return f.short(Copy, AddReplica, r.URL+": it is on the store's own disk, and would be lost with it", "replica add", "DIR-ON-ANOTHER-DISK", "--name", "NAME")
	}
	summary := r.URL + ": all is there"
	if r.Encrypt {
		summary += ", encrypted"
	}
	if !r.Reread.IsZero() {
		summary += "; last read whole on " + day(r.Reread)
	}
	return fine(Copy, summary)
}

func (f Facts) copiedElsewhere() bool {
	for _, r := range f.Replicas {
		if !r.SameDisk {
			return true
		}
	}
	return false
}

func (f Facts) backup() Check {
	switch h := f.Health; {
	case len(h.BackupDue) > 0:
		return Check{Topic: Backup, Summary: strings.Join(h.BackupDue, ", and "), Action: BackUp, Remedy: "mopsfs home backup FILE"}
	case h.BackupMade.IsZero():
		return fine(Backup, "the home has no keys to back up")
	}
	return fine(Backup, "that of "+day(f.Health.BackupMade)+" has all that a restore needs")
}
