package api

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"mopsfs/protect"
)

// Metrics answers with the store's figures in Prometheus's text format. They
// hold no names but those of replicas.
func (s *Server) Metrics(w http.ResponseWriter, _ *http.Request) {
	v, err := s.Store.Vitals()
	backup, backupErr := s.Home.Backup()
	replicas, replicasErr := s.Store.Replicas().Backlogs("")
	if err != nil || backupErr != nil || replicasErr != nil && !errors.Is(replicasErr, protect.ErrNoReplica) {
		http.Error(w, "the store cannot be read; see the mount's log", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
	m, now := metrics{w}, s.Home.Now()
	m.write(gauge, "pending", "Names that are being written or wait for a batch.", float64(v.Pending))
	m.write(gauge, "oldest_pending_seconds", "How long the oldest closed one has waited.", v.OldestPending.Seconds())
	if !v.NextExpiry.IsZero() {
		m.write(gauge, "next_expiry_seconds", "Time until the first proof lapses, unless it is renewed.", v.NextExpiry.Sub(now).Seconds())
	}
	m.write(gauge, "tampered", "Names and old versions that were tampered or missing when last read.", float64(v.Tampered))
	m.write(counter, "mass_changes_total", "Times that many files were overwritten or deleted within minutes.", float64(v.MassChanges))
	m.write(counter, "attester_errors_total", "Requests to an attester that failed.", float64(v.AttesterErrors))
	m.write(gauge, "attester_down", "Whether the last batch failed for want of an attester.", oneIf(v.AttesterDown))
	m.write(gauge, "disk_free_bytes", "Room on the store's disk, within quotas.", float64(v.Disk.Bytes))
	m.write(gauge, "disk_nearly_full", "Whether that disk is short of room or inodes.", oneIf(v.Disk.NearlyFull))
	m.write(gauge, "backup_due", "Whether a restore needs something that the home's last backup lacks.", oneIf(len(backup.Due) > 0))
	if len(replicas) > 0 {
		m.ofReplicas(replicas, now)
	}
}

type metrics struct{ io.Writer }

type metricKind string

const gauge, counter metricKind = "gauge", "counter"

func (m metrics) describe(kind metricKind, name, help string) {
	fmt.Fprintf(m, "# HELP mopsfs_%[1]s %[2]s\n# TYPE mopsfs_%[1]s %[3]s\n", name, help, kind)
}

func (m metrics) write(kind metricKind, name, help string, value float64) {
	m.describe(kind, name, help)
	fmt.Fprintf(m, "mopsfs_%s %g\n", name, value)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func (m metrics) ofReplicas(replicas []protect.Backlog, now time.Time) {
	var lag time.Duration
	var lacking, damaged, found int
	m.describe(gauge, "replica_complete", "Whether a replica holds all that is attested, and was checked lately.")
	for _, b := range replicas {
		fmt.Fprintf(m, "mopsfs_replica_complete{replica=\"%s\"} %g\n", labelEscapes.Replace(b.Name), oneIf(b.Complete()))
		lag = max(lag, now.Sub(cmp.Or(b.Since, now)))
		lacking, damaged = max(lacking, b.Documents+len(b.Skipped)), damaged+b.Damaged
		found += b.DamageFound
	}
	m.write(gauge, "replica_lag_seconds", "How long the slowest replica has been behind.", lag.Seconds())
	m.write(gauge, "replica_lag_versions", "Versions that the slowest replica lacks.", float64(lacking))
	m.write(gauge, "replica_damaged", "Things that replicas are known to have lost.", float64(damaged))
	m.write(counter, "replica_damage_total", "Times that damage was found in a replica, mended or not.", float64(found))
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
