package protect_test

import (
	"path"
	"slices"
	"strings"
	"testing"

	"mopsfs/protect"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
)

// A need says where the walk shows that a sync is needed: in which scenario, by
// which fault, and to save time in the calls of which function.
type need struct {
	scenario string
	kind     faulty.Kind
	fault    faulty.Fault
	only     string
}

// orderSyncs are the syncs that the order of writes relies on.
var orderSyncs = map[string]need{
	"objects.chunkWriter.flush":               {"overwrite what is in chunks", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.chunkWriter.finish, a directory": {"overwrite what is in chunks", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.Objects.writeList":               {"overwrite what is in chunks", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.Objects.syncList, a directory":   {"overwrite what is in chunks", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.Objects.syncDirs, a directory":   {"purge chunks", faulty.Plain, faulty.Stop, "objects.Objects.sweep"},

	"journal.Journal.write":                   {"save", faulty.Plain, faulty.Stop, ""},
	"journal.Journal.write, a directory":      {"first open", faulty.Plain, faulty.Stop, ""},
	"journal.Journal.Cut":                     {"change after a batch", faulty.Plain, faulty.EIOStored, "Journal.write"},
	"journal.Journal.Secure":                  {"renewal", faulty.Plain, faulty.Stop, "Journal.write"},
	"journal.Journal.Secure, a directory":     {"first open", faulty.Plain, faulty.Stop, "Journal.write"},
	"memory.Home.Key":                         {"first change", faulty.Plain, faulty.Stop, ""},
	"memory.Home.Save":                        {"renewal", faulty.Plain, faulty.Stop, ""},
	"objects.Objects.StageCopy":               {"overwrite in place", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.Objects.Keep, a directory":       {"overwrite in place", faulty.Plain, faulty.Stop, "tree.File"},
	"objects.Objects.Recover, a directory":    {"overwrite in place", faulty.Plain, faulty.Stop, "Objects.Keep"},
	"objects.Objects.eraseFiles, a directory": {"purge", faulty.Plain, faulty.Stop, ""},
	"drafts.intents.sync":                     {"overwrite in place", faulty.Plain, faulty.Stop, "tree.File"},
	"drafts.Table.replaceIntents":             {"recovery", faulty.Plain, faulty.Stop, ""},
	"drafts.Table.replaceIntents, .mops":      {"overwrite in place", faulty.Plain, faulty.Stop, "tree.File"},
	"tree.File.Sync":                          {"save with fsync", faulty.Plain, faulty.Stop, ""},
	"tree.Node.SyncDir, a directory":          {"save with fsync", faulty.Plain, faulty.Stop, ""},
	"queue.Flush.File":                        {"save by writing", faulty.Plain, faulty.Stop, ""},
	"queue.Flush.File, uncached":              {"save by writing", faulty.Plain, faulty.Stop, "Flush"},
	"queue.Queue.syncFolder, a directory":     {"save by writing", faulty.Plain, faulty.Stop, ""},
	"queue.Flush.syncNames, everything":       {"large batch", faulty.Local, faulty.Stop, ""},
	"past.Archive.stage":                      {"restore", faulty.Plain, faulty.Stop, ""},
	"past.Restore.stageAll, everything":       {"restore many", faulty.Local, faulty.Stop, "stageAll"},
	"protect.importing.stage":                 {"import", faulty.Plain, faulty.Stop, ""},
	"protect.importing.stage, everything":     {"import", faulty.Local, faulty.Stop, ""},
	"objects.Objects.Stage":                   {"gather", faulty.Plain, faulty.Stop, ""},
	"checkpoint.job.seal":                     {"checkpoint", faulty.Plain, faulty.Stop, "tree.File"},
}

// otherSyncs are those that the walk can do without, and what they are for.
var otherSyncs = map[string]string{
	"objects.Objects.mark, a directory": "a purge finds the chunks of a version whose cutting a power cut has ended",
	"objects.Objects.mark, .mops":       "the names of objects and chunks, on a disk where a rename into them does not bring them along",
	"objects.updateAttributes":          "an old version stays as private as its file last was",

	"journal.Journal.Init":                 "the spare copy of the store's identity",
	"journal.Journal.Init, a directory":    "likewise",
	"journal.Journal.Upgrade":              "an older program's refusal of the store, even if the new segment's first line is lost",
	"journal.Journal.Upgrade, a directory": "likewise",
	"protect.openDisk, a directory":        "the name of .mops, on a disk where the rename of that copy does not bring it along",
	"journal.Journal.Init, .mops":          "the name of the journal, likewise",
	"protect.importing.stage, a directory": "an imported directory shows with all that is in it",
	"memory.Open, a directory":             "noticing a rollback, which takes the home's newest head",
	"memory.Home.Save, a directory":        "likewise",
	"memory.Home.Key, a directory":         "a key that another process has read stays the key",
	"objects.Objects.Recover, .mops":       "staging's own name, on a disk too full for new intents",
	"drafts.Table.recover":                 "the old intents, on such a disk",
	"tree.Tree.takeBack, a directory":      "an import that has failed does not come back in part",
	"objects.Objects.detach, a directory":  "a version that a failed call has left linked to a live file is parted from it for good",
	"tree.Tree.rewrite":                    "pages that a failed sync has lost, which the next sync stores too",
	"queue.Queue.rescue, uncached":         "reading those back, in case they had left the cache",
	"memory.Home.AddPurges":                "noticing that a backup undoes a purge; the next opening writes it again",
	"memory.Home.AddPurges, a directory":   "likewise",
	"protect.sweep.inbox, a directory":     "a bundle that a purge has taken from an inbox stays gone",
	"protect.Name.Purge, .mops":            "the room of the reserve, which some disks free only then",
}

// noteSync returns the name by which the lists know a sync.
func (w *world) noteSync(c faulty.Call) string {
	site := c.Site()
	name := site.Function
	switch {
	case c.Scope == disk.Everything:
		name += ", everything"
	case c.Scope == disk.Uncached:
		name += ", uncached"
	case path.Base(c.Path) == protect.ControlName:
		name += ", " + protect.ControlName
	case site.Directory:
		name += ", a directory"
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !slices.Contains(w.syncs[name], site.Line) {
		w.syncs[name] = append(w.syncs[name], site.Line)
	}
	return name
}

func (w *world) checkSyncSites(t *testing.T) {
	for name, lines := range w.syncs {
		if _, needed := orderSyncs[name]; !needed && otherSyncs[name] == "" {
			t.Errorf("the sync %q is in neither orderSyncs nor otherSyncs", name)
		} else if len(lines) > 1 {
			t.Errorf("%q is the name of syncs in lines %d, which cannot be dropped one by one", name, lines)
		}
	}
}

// TestFaultsNeedEverySync shows that the walk can fail.
func TestFaultsNeedEverySync(t *testing.T) {
	if testing.Short() {
		t.Skip("it plays hundreds of runs")
	}
	w := newWorld(t)
	for name, n := range orderSyncs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sc := scenarios[slices.IndexFunc(scenarios, func(sc scenario) bool { return sc.name == n.scenario })]
			sc.only = n.only
			points, err := w.points(sc, n.kind, name)
			points = slices.DeleteFunc(points, func(pt point) bool { return pt.fault != n.fault })
			runs := 0
			for ; err == nil && runs < 600 && len(points) > 0; runs++ {
				pt := points[len(points)-1-runs%len(points)]
				err = (&run{world: w, point: pt, random: pt.random(uint64(runs)), dropped: name}).play()
			}
			if err == nil {
				t.Fatalf("%d runs at %d points find nothing wrong without it", runs, len(points))
			}
			found, _, _ := strings.Cut(err.Error(), "\n")
			t.Logf("after %d runs: %s", runs, found)
		})
	}
}
