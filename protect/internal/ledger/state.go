package ledger

import (
	"crypto"
	"crypto/sha256"
	"fmt"
	"slices"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// Root returns the ID of the store's top directory.
func (l *Ledger) Root() DirID {
	sum := sha256.Sum256([]byte(l.identity.ID))
	return DirID(sum[:len(DirID{})])
}

// Key returns the secret that the home has for tagging what it writes to this
// store, and whether the home knew the store before it was opened.
func (l *Ledger) Key() (key []byte, known bool) {
	return slices.Concat(l.key, []byte(l.identity.ID)), !l.stranger
}

func (l *Ledger) known() journal.Head {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.memory.Head
}

// Generation changes when the journal is found to be other than it was.
func (l *Ledger) Generation() int {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.generation
}

// Next returns the ID that the next batch will have.
func (l *Ledger) Next() BatchID {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return BatchID(l.report.End.Head.Number + 1)
}

// ID returns the store's ID, which its copies share.
func (l *Ledger) ID() string { return l.identity.ID }

// Name returns the name by which the home knows the store.
func (l *Ledger) Name() string { return l.name }

// IsDrill reports whether the store is a drill.
func (l *Ledger) IsDrill() bool { return l.name != l.identity.ID }

// End returns the position after the journal's last record.
func (l *Ledger) End() journal.Position {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.report.End.At
}

// LastDocument returns the least position from which there is no document.
func (l *Ledger) LastDocument() journal.Position {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.summary.lastDocument
}

// Last returns the newest batch, or zero.
func (l *Ledger) Last() BatchID {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.summary.last
}

// Hash returns the hash of new evidence, or zero if the settings are lost.
func (l *Ledger) Hash() crypto.Hash {
	if hashes := l.Settings().Hashes; len(hashes) > 0 {
		return hashes[0]
	}
	return 0
}

// Settings returns the store's settings. Its slices must not be changed.
func (l *Ledger) Settings() Settings {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.summary.settings
}

// SetSettings durably records new settings.
func (l *Ledger) SetSettings(s Settings) error {
	return l.write(l.Generation(), []journal.Record{{Type: typeSettings, Payload: wire.Encode(&s)}})
}

// Epoch returns the number below which the store's intents are void.
func (l *Ledger) Epoch() uint64 {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.memory.Epoch
}

// SetEpoch durably voids the intents before epoch.
func (l *Ledger) SetEpoch(epoch uint64) error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	return l.update(func(m *memory.Store) { m.Epoch = max(m.Epoch, epoch) })
}

// Findings are what is wrong with the journal and has not been accepted.
type Findings struct {
	// Whole is set if the journal is not the one this home knows, so that
	// nothing in the store can be taken for its latest state.
	Whole string
	// Damage describes each damaged place.
	Damage []string
	// Incomplete means that records are lost, accepted or not.
	Incomplete bool
	// Grave means that the damage could hide a change or a rule.
	Grave bool
	// RolledBack means that the journal lacks the head that this home saw last.
	RolledBack bool
	// Unreadable means that all the damage is bad sectors, which may yet hold what
	// they should. That is not known to be tampering.
	Unreadable bool
}

// List returns the findings for people: the one on the whole, or else the damage.
func (f Findings) List() []string {
	if f.Whole != "" {
		return []string{f.Whole}
	}
	return f.Damage
}

// sameLoss compares lost records by number, as later appends move the place.
func sameLoss(a, b journal.Damage) bool {
	return a.First == b.First && a.Lost == b.Lost && (a.Lost > 0 || a.At == b.At)
}

// accepted returns the damage that counts as accepted.
func (l *Ledger) accepted() []journal.Damage {
	if l.memory.Head.Number > 0 {
		return l.memory.Accepted
	}
	return slices.DeleteFunc(slices.Clone(l.report.Damage), func(d journal.Damage) bool {
		return !slices.ContainsFunc(l.summary.accepted, func(a journal.Damage) bool { return sameLoss(a, d) })
	})
}

// Findings returns what is wrong with the journal.
func (l *Ledger) Findings() (f Findings) {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	switch {
	case l.report.RolledBack && l.report.Reached == l.memory.Head.Number:
		f.Whole = "the store was rolled back and went another way, or its journal was edited: it is not the one this home last saw"
	case l.report.RolledBack:
		f.Whole = fmt.Sprintf("the store was rolled back to an older copy, or its journal cut short: this home last saw journal record %d, and it reaches only %d",
			l.memory.Head.Number, l.report.Reached)
	case l.report.Foreign:
		f.Whole = "the journal was extended by someone other than this home"
	case l.usurper:
		f.Whole = "the store's evidence was replaced: this home last saw another store at this path"
	}
	f.Incomplete, f.RolledBack = f.Whole != "" || len(l.report.Damage) > 0, l.report.RolledBack
	// A bad sector explains the records in it, and nothing else.
	explained := !l.report.Foreign && !l.usurper && (!l.report.RolledBack || l.report.Reached < l.memory.Head.Number)
	for _, d := range l.report.Damage {
		if slices.ContainsFunc(l.accepted(), func(a journal.Damage) bool { return sameLoss(a, d) && a.Around == d.Around }) {
			continue
		}
		explained = explained && d.Unreadable
		f.Damage = append(f.Damage, "the journal is damaged: "+d.String())
		if d.Grave && f.Whole == "" {
			f.Whole, f.Grave = "the journal is damaged, or was edited, so that a change may be hidden: "+d.String(), true
		}
	}
	if explained && len(f.Damage) > 0 {
		const reason = `part of the journal lies in a bad sector: run "mopsfs fsck --repair", or without a replica "mopsfs accept"`
		f.Unreadable, f.Damage[0] = true, reason
		if f.Whole != "" {
			f.Whole = reason
		}
	}
	return f
}

// Accept takes the journal as it is for the true one. The rules to keep, which it
// lacks, become pending.
func (l *Ledger) Accept(keep ...Rule) error {
	l.stateMu.Lock()
	list, generation := schema.DamageList(l.report.Damage), l.generation
	l.stateMu.Unlock()
	if err := l.write(generation, []journal.Record{{Type: typeAcceptance, Payload: wire.Encode(&list)}}); err != nil {
		return err
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	report, err := l.journal.Scan(l.report.End.Head, func([]journal.Record) error { return nil }) // with what now follows a gap at the end
	if err != nil {
		return err
	}
	l.stateMu.Lock()
	l.report.Damage, l.report.RolledBack, l.report.Foreign, l.usurper = report.Damage, false, false, false
	l.memory.Pending = slices.Concat(keep, l.memory.Pending)
	l.stateMu.Unlock()
	rules := l.Rules()
	if err := l.Err(); err != nil {
		return err
	}
	return l.update(func(m *memory.Store) { m.Accepted, m.Head, m.Rules = report.Damage, l.report.End.Head, rules })
}
