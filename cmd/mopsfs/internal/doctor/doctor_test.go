package doctor

import (
	"testing"
	"time"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/evidence"
)

func sound() Facts {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	return Facts{
		Path: "/a b", Now: now, Renewal: now.AddDate(1, 0, 0),
		Tally:    api.Tally{States: map[evidence.State]int{evidence.Protected: 3}, Files: 2, Independent: 2},
		Health:   api.Health{FreeBytes: 1 << 40, DiskBytes: 2 << 40, BackupMade: now},
		Replicas: []Replica{{Backlog: api.Backlog{ReplicaPlace: api.ReplicaPlace{Name: "far"}}}},
	}
}

func TestSoundArchive(t *testing.T) {
	f := sound()
	f.Replicas = append(f.Replicas, Replica{SameDisk: true}) // which does no harm beside another
	if r := Examine(f); !r.Safe || len(r.Checks) != 7 {
		t.Errorf("%+v", r)
	}
}

func TestEachShortfallHasItsRemedy(t *testing.T) {
	const sync = "mopsfs replica sync '/a b' --name far"
	for what, c := range map[string]struct {
		spoil  func(*Facts)
		action Action
		remedy string
	}{
		"tampered":       {func(f *Facts) { f.Tally.States[evidence.Tampered] = 1 }, Repair, "mopsfs fsck '/a b' --repair"},
		"missing":        {func(f *Facts) { f.Tally.States[evidence.Missing] = 1 }, Repair, "mopsfs fsck '/a b' --repair"},
		"an old version": {func(f *Facts) { f.Health.Tampered = 1 }, Repair, "mopsfs fsck '/a b' --repair"},
		"expired":        {func(f *Facts) { f.Tally.States[evidence.Expired] = 1 }, Renew, "mopsfs renew '/a b'"},
		"untrusted":      {func(f *Facts) { f.Tally.States[evidence.Untrusted] = 1 }, Inspect, "mopsfs verify '/a b'"},
		"pending":        {func(f *Facts) { f.Tally.States[evidence.Pending] = 1 }, Protect, "mopsfs protect '/a b'"},
		"batches fail":   {func(f *Facts) { f.Mounted, f.Health.Failure = true, "no answer" }, Protect, "mopsfs sync '/a b'"},
		"a full disk":    {func(f *Facts) { f.Health.NearlyFull = true }, ShowUsage, "mopsfs usage '/a b'"},
		"own dates":      {func(f *Facts) { f.Tally.Independent = 1 }, ChooseAuthority, "mopsfs renew '/a b' --independent public"},
		"renewal due":    {func(f *Facts) { f.Renewal = f.Now }, Renew, "mopsfs renew '/a b'"},
		"no replica":     {func(f *Facts) { f.Replicas = nil }, AddReplica, "mopsfs replica add '/a b' DIR-ON-ANOTHER-DISK"},
		"one disk":       {func(f *Facts) { f.Replicas[0].SameDisk = true }, AddReplica, "mopsfs replica add '/a b' DIR-ON-ANOTHER-DISK --name NAME"},
		"behind":         {func(f *Facts) { f.Replicas[0].Versions = 1 }, SyncReplica, sync},
		"not erased":     {func(f *Facts) { f.Replicas[0].Erasures = 1 }, SyncReplica, sync},
		"damaged":        {func(f *Facts) { f.Replicas[0].Damaged = 1 }, SyncReplica, sync},
		"unreachable":    {func(f *Facts) { f.Replicas[0].Unconfirmed = "no answer" }, SyncReplica, sync},
		"passed over":    {func(f *Facts) { f.Replicas[0].Skipped = []string{"a"} }, Inspect, "mopsfs fsck '/a b'"},
		"backup due":     {func(f *Facts) { f.Health.BackupDue = []string{"a new root"} }, BackUp, "mopsfs home backup FILE"},
	} {
		f := sound()
		c.spoil(&f)
		report := Examine(f)
		var remedies []string
		for _, check := range report.Checks {
			if !check.OK {
				remedies = append(remedies, check.Remedy)
			}
			if !check.OK && check.Action != c.action {
				t.Errorf("%s: the action is %q, want %q", what, check.Action, c.action)
			}
		}
		if report.Safe || len(remedies) != 1 || remedies[0] != c.remedy {
			t.Errorf("%s: safe is %v, with the remedies %q; want %q", what, report.Safe, remedies, c.remedy)
		}
	}
}
