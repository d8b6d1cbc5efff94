package queue_test

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
)

func newQueue(t *testing.T) (*parts.Store, *queue.Queue, queue.Selection) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Attest()
	return s, s.Tree.Queue, queue.Selection{Top: s.Tree.Top(), Accept: func(*drafts.Draft) bool { return true }}
}

func names(picks []queue.Pick) (names []string) {
	for _, p := range picks {
		names = append(names, p.Slot.Name)
	}
	return names
}

// pick returns the picks of a batch, each with a Next to work on.
func pick(q *queue.Queue, all queue.Selection) []queue.Pick {
	picks, _ := q.Pick(rules.TSA, all)
	for i := range picks {
		next := *picks[i].Draft
		picks[i].Next = &next
	}
	return picks
}

func TestFreezeLeavesOutWhatWasChanged(t *testing.T) {
	s, q, all := newQueue(t)
	s.Write("b", "text")
	s.Write("a", "text")
	f, err := s.Begin("open", "text")
	parts.Must(t, err)
	picks := pick(q, all)
	parts.Equal(t, "picked", names(picks), []string{"a", "b"})
	parts.Equal(t, "drafts", []int{q.Count(all), q.Pending(), q.Shelved(), q.Count(queue.Selection{})}, []int{3, 3, 0, 0})
	s.Write("a", "changed")
	parts.Equal(t, "outdated", []bool{q.Outdated(picks[0]), q.Outdated(picks[1])}, []bool{true, false})
	frozen, _, err := q.Freeze(picks)
	q.Thaw()
	parts.Must(t, errors.Join(err, f.Close()))
	parts.Equal(t, "frozen", names(frozen), []string{"b"})
}

func TestPostponedDraftComesBackPrepared(t *testing.T) {
	s, q, all := newQueue(t)
	s.Write("a", "text")
	p := pick(q, all)[0]
	var tooLarge queue.TooLargeError
	flush := q.Flush(nil, func(int64) bool { return false })
	parts.Equal(t, "refused", errors.As(flush.File(t.Context(), &p, crypto.SHA256), &tooLarge), true)
	parts.Equal(t, "its size", tooLarge.Size, 4)
	q.Postpone(p.Draft)
	parts.Equal(t, "picked", names(pick(q, all)), nil)
	parts.Equal(t, "a batch waits", q.Waits(all), true)
	parts.Must(t, q.Prepare(t.Context(), &p, crypto.SHA256))
	q.Resume(p)
	parts.Equal(t, "a batch waits", q.Waits(all), false)
	p = pick(q, all)[0]
	parts.Must(t, errors.Join(flush.File(t.Context(), &p, crypto.SHA256), flush.Wait()))
	sum := sha256.Sum256([]byte("text"))
	parts.Equal(t, "the digest", p.Next.Written.Digest, sum[:])
}

func TestChangeBehindTheMountIsFound(t *testing.T) {
	s, q, all := newQueue(t)
	s.Write("missing", "text")
	s.Write("tampered", "text")
	s.RemoveBehind("missing")
	s.WriteBehind("tampered", "another size")
	picks := pick(q, all)
	parts.Equal(t, "picked", len(picks), 2)
	for _, p := range picks {
		parts.Must(t, q.Prepare(t.Context(), &p, crypto.SHA256))
		parts.Contains(t, p.Next.Finding.Text, p.Slot.Name+": ")
	}
}

func TestFileIsWrittenAgainAfterAFailedSync(t *testing.T) {
	s, q, all := newQueue(t)
	s.Write("a", "text")
	s.Fail(faulty.EIOLost, 1, s.Call("Sync", "a"))
	parts.Is(t, q.Prepare(t.Context(), &pick(q, all)[0], crypto.SHA256), unix.EIO)
	s.Attest()
	s.Kill()
	s.Faulty.PowerCut(faulty.KeepNothing)
	s.Open()
	parts.Equal(t, "the bytes", s.Read("a"), "text")
	s.Expect("a", evidence.Protected)
}

func TestLargeBatchOutlastsAPowerCut(t *testing.T) {
	s, q, _ := newQueue(t)
	old := s.Save("0", "old")
	for i := range 50 {
		s.Write(fmt.Sprint(i), fmt.Sprint("text ", i))
	}
	s.Write("brief", "text")
	parts.Must(t, s.Remove("brief"))
	s.Attest()
	parts.Equal(t, "pending", q.Pending(), 0)
	s.Kill()
	s.Faulty.PowerCut(faulty.KeepNothing)
	s.Open()
	parts.Equal(t, "the bytes", []string{s.Version(old), s.Read("49")}, []string{"old", "text 49"})
	parts.Equal(t, "a removed file is back", s.Has("brief"), false)
}

func TestCheckpointsOfAnOpenFile(t *testing.T) {
	s, q, _ := newQueue(t)
	f, err := s.Begin("log", "one")
	parts.Must(t, err)
	parts.Must(t, f.Sync(0))
	slot := s.Slot("log")
	parts.Equal(t, "in use", names(q.InUse(time.Now())), []string{"log"})
	parts.Equal(t, "in use for an hour", names(q.InUse(time.Now().Add(-time.Hour))), nil)
	first, second := q.BeginCheckpoint(slot), q.BeginCheckpoint(slot)
	parts.Equal(t, "wanted", []bool{q.Wanted(first), q.Wanted(second), second.Again, q.HasCheckpoint(slot)}, []bool{false, true, true, true})
	due, _ := q.Due()
	parts.Equal(t, "due while it is copied", due, false)
	q.EndCheckpoint(second, unix.ENOSPC)
	parts.Is(t, q.CheckpointProblem(slot), unix.ENOSPC)
	parts.Equal(t, "one is on its way", q.HasCheckpoint(slot), false)
	q.EndCheckpoint(second, nil)

	parts.Must(t, s.Batcher.Checkpoint(t.Context()))
	parts.Equal(t, "the copy", s.Version(s.Doc("log")), "one")
	parts.Equal(t, "the file is still pending", q.Pending(), 1)
	parts.Must(t, f.Close())
	s.Attest()
	s.ExpectHistory("log", "added checkpoint", "replaced saved")
}

func TestRecallCountsASelection(t *testing.T) {
	s, q, all := newQueue(t)
	s.Write("a", "text")
	s.Write("b", "text")
	for at, want := range map[string]int{".": 2, "a": 1, "none": 0} {
		got, err := q.Recall(queue.Selection{Top: s.Slot(at), Accept: all.Accept}, new(drafts.Cursor))
		parts.Must(t, err)
		parts.Equal(t, "drafts at "+at, got, want)
	}
	parts.Equal(t, "selected", names(q.Select(queue.Selection{Top: s.Slot("b"), Accept: all.Accept})), []string{"b"})
}

func TestDisplacedBytesGoWithTheirName(t *testing.T) {
	s, q, all := newQueue(t)
	old := s.Save("a", "one")
	s.Write("a", "two")
	picks := pick(q, all)
	displaced := q.Displaced(picks)
	if len(displaced) != 1 || displaced[0].Doc != old {
		t.Fatalf("displaced %+v, want the old version", displaced)
	}
	parts.Equal(t, "without their name", len(q.Displaced(nil)), 0)
	q.PostponeDisplaced(displaced[0], true)
	parts.Equal(t, "while postponed", len(q.Displaced(picks)), 0)
	q.PostponeDisplaced(displaced[0], false)
	parts.Equal(t, "afterwards", q.Displaced(picks), displaced)
}

func TestBatchTakesTheOldestOfAFullDirectory(t *testing.T) {
	s, q, all := newQueue(t)
	const limit = 2048
	for i := range limit {
		s.Symlink(fmt.Sprint(i), "target")
	}
	time.Sleep(time.Millisecond)
	s.Symlink("newest", "target")
	picked := names(pick(q, all))
	parts.Equal(t, "picked", len(picked), limit)
	parts.Equal(t, "the newest is among them", slices.Contains(picked, "newest"), false)
}

func TestTidyTriesAFailedSyncAgain(t *testing.T) {
	s, q, _ := newQueue(t)
	s.Mkdir("d")
	s.Attest()
	s.Write("d/brief", "text")
	parts.Equal(t, "tokens that tell of a draft", len(q.Wake()), 1)
	parts.Must(t, s.Remove("d/brief"))
	s.Fail(faulty.EIOLost, 2, s.Call("Sync", "d"))
	parts.Is(t, q.Tidy(), unix.EIO)
	parts.Is(t, q.Tidy(), unix.EIO)
	parts.Must(t, q.Tidy())
}
