package drafts

// Era returns the number of the present era, and needs no lock.
//
// Linux reports a failed write to one sync, and lets the next succeed with the
// bytes in the cache alone. So each failure starts a new era, and a sync vouches
// only for bytes that were written in its own.
func (t *Table) Era() uint64 {
	if t.Recovered.Load() {
		return t.syncFailures.Load() + 1
	}
	return t.syncFailures.Load()
}

// NoteSync takes note of how a sync of users' bytes has ended. It needs no lock.
func (t *Table) NoteSync(err error) error {
	if err != nil {
		t.syncFailures.Add(1)
	}
	return err
}

// SyncFailed reports whether any such sync has failed in this run. It needs no lock.
func (t *Table) SyncFailed() bool { return t.syncFailures.Load() > 0 }
