package drafts_test

import (
	"crypto"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
)

// withBacklog returns a table that has shelved so many drafts, and their names.
func withBacklog(t *testing.T, s *parts.Store, count int) (table *drafts.Table, slots []ledger.Slot) {
	t.Helper()
	s.Close()
	table, err := drafts.Open(s.OpenLedger())
	parts.Must(t, err)
	for i := range count {
		slot := ledger.Slot{Dir: s.Ledger.Root(), Name: fmt.Sprint("file ", i)}
		table.Put(slot, drafts.Draft{
			Target: drafts.NewBytes, Cause: evidence.Saved, User: "someone", Inode: uint64(i),
			Written: &drafts.Written{Hash: crypto.SHA256, Digest: []byte(slot.Name), Size: 7, Began: 1},
		})
		parts.Equal(t, "shelvable", table.Shelvable(slot, table.Get(slot)), true)
		slots = append(slots, slot)
	}
	parts.Must(t, table.Shelve(slots))
	return table, slots
}

func all(ledger.Slot, *drafts.Draft) bool { return true }

func TestBacklogKeepsDraftsUntilTheyAreChangedOrBroughtBack(t *testing.T) {
	t.Parallel()
	table, slots := withBacklog(t, parts.InMemory(t, faulty.Local), 3000) // enough for some to share a bucket
	inMemory := table.Count()
	parts.Equal(t, "shelved", table.Shelved(), 3000)
	table.Put(slots[0], drafts.Draft{Cause: evidence.Saved})
	table.Put(slots[1], drafts.Draft{Target: drafts.NewBytes, Open: true})
	parts.Equal(t, "a removed file's draft", table.Get(slots[0]), nil)
	parts.Equal(t, "shelved", table.Shelved(), 2998)

	expect := func() {
		for _, slot := range slots[2:] {
			d := table.Get(slot)
			parts.Equal(t, "a draft", fmt.Sprint(d.Cause, " ", d.User), "saved someone")
			parts.Equal(t, "what was written", *d.Written, drafts.Written{Hash: crypto.SHA256, Digest: []byte(slot.Name), Size: 7, Began: 1})
		}
	}
	expect()
	taken, err := table.Unshelve(new(drafts.Cursor), 1<<20, all)
	parts.Must(t, err)
	parts.Equal(t, "taken, shelved and in memory", []int{taken, table.Shelved(), table.Count() - inMemory}, []int{2998, 0, 2999})
	parts.Equal(t, "the changed file is open", table.Get(slots[1]).Open, true)
	expect()
}

func TestBacklogThatCannotBeReadSaysSo(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	table, slots := withBacklog(t, s, 10)
	s.Fail(faulty.EIOLost, 1, func(c faulty.Call) bool { return c.Method == "ReadAt" && strings.HasSuffix(c.Path, ".tmp") })
	parts.Equal(t, "the draft", table.Get(slots[0]), nil)
	_, err := table.Unshelve(new(drafts.Cursor), 100, all)
	parts.Is(t, err, unix.EIO)
	parts.Equal(t, "shelved", table.Shelved(), 0)
}
