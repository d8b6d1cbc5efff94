package queue_test

import (
	"testing"
	"time"

	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
)

func TestWhenABatchIsDue(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Attest()
	expect := func(what string, due, waiting bool) {
		t.Helper()
		gotDue, gotWaiting := s.Tree.Queue.Due()
		parts.Equal(t, what, []bool{gotDue, gotWaiting}, []bool{due, waiting})
	}
	expect("with nothing", false, false)
	s.WriteBehind("download.part", "half")
	s.Write("download", "")
	expect("with a browser's empty file", false, true)
	s.Write("a", "text")
	expect("with a closed file", true, true)
	s.Attest()
	s.Settle = time.Hour
	s.Reopen()
	s.Write("b", "text")
	expect("with one that has not settled", false, true)
}
