package journal

import (
	"bytes"
	"slices"
	"testing"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
)

var format1Line = withChecksum("mopsfs journal 1 " + testIdentity.ID + " real")

// reopen opens the journal as the ledger does, and wants it undamaged.
func (f *fixture) reopen(known Head) (id Identity, records int) {
	f.open("home")
	id, err := ReadIdentity(f.private)
	check(f.t, err)
	f.Journal = New(f.private, id, []byte("home"))
	check(f.t, f.Init())
	report, records := f.scan(known)
	if len(report.Damage) > 0 || report.RolledBack || report.Foreign {
		f.t.Fatalf("the scan finds %+v", report)
	}
	f.end = report.End
	return id, records
}

func TestFormat1BecomesFormat2InANewSegment(t *testing.T) {
	for name, leftover := range map[string]int{"a clean end": 0, "half a record left by a crash": 50, "two records left by a crash": 200} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, 100, 2)
			known := f.end.Head
			check(t, f.add('x'))
			old := slices.Concat(format1Line, f.contents()[lineSize:f.offset(9)+leftover])
			f.replace(old)
			check(t, disk.WriteFile(f.private, identityPath, format1Line))

			id, records := f.reopen(known)
			line, _ := disk.ReadFile(f.private, identityPath)
			if !id.Format1 || records != 8 || !bytes.Equal(line, format1Line) {
				t.Fatalf("opened: %+v, %d records, %q", id, records, line)
			}
			check(t, f.Upgrade())
			f.disk.PowerCut(faulty.KeepNothing)
			if id, records := f.reopen(known); id.Format1 || records != 8 {
				t.Fatalf("after a crash between the identity and the segment: %+v, %d records", id, records)
			}
			check(t, f.add('b'))
			check(t, f.add('c'))
			second, _ := disk.ReadFile(f.private, "journal/00000002.log")
			if !bytes.Equal(f.contents(), old) || len(second) != lineSize+800 || !bytes.HasPrefix(second, []byte("mopsfs journal 2 ")) {
				t.Fatalf("the old segment has changed, or the new one is %q", second)
			}
			// A clone of a format 1 replica starts with the old identity.
			check(t, disk.WriteFile(f.private, identityPath, format1Line))
			if id, records := f.reopen(f.end.Head); id.Format1 || records != 16 {
				t.Fatalf("with segments of both formats: %+v, %d records", id, records)
			}
			if !f.Is(format1Line) || !f.Is(f.Identity()) || f.Is(withChecksum("mopsfs journal 1 "+testIdentity.ID+" simulation")) {
				t.Error("the journal is not told by its line")
			}
		})
	}
}
