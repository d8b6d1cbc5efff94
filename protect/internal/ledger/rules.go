package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// A Rule is a note that sets a scheme, a retention, a hold or the like.
type Rule = memory.Rule

// JournalRules returns the rules as the journal alone has them.
func (l *Ledger) JournalRules() (rules []Rule) {
	l.each(key(keyRule), func(rest, value []byte) error {
		dir, rest := rest[:len(DirID{})], rest[len(DirID{}):]
		name, cause, _ := bytes.Cut(rest, []byte{0})
		rules = append(rules, Rule{Dir: bytes.Clone(dir), Name: bytes.Clone(name), Cause: evidence.Cause(cause), Detail: bytes.Clone(value)})
		return nil
	})
	return rules
}

// Rules returns the attested rules. Where the journal has lost records or is not
// the home's own, what the home remembers overrules it.
func (l *Ledger) Rules() []Rule {
	rules, findings := l.JournalRules(), l.Findings()
	if !findings.Incomplete {
		return rules
	}
	remembered := l.remembered()
	for _, r := range remembered.Rules {
		newer := findings.Whole == "" && slices.ContainsFunc(l.History(r.Slot()), func(e Event) bool {
			return e.Op == evidence.Noted && e.Cause == r.Cause && uint64(e.Batch) > remembered.Head.Number
		})
		if !newer {
			rules = append(slices.DeleteFunc(rules, r.Replaces), r)
		}
	}
	return rules
}

func (l *Ledger) remembered() memory.Store {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.memory
}

// PendingRules returns the rules that bind although they are not attested yet,
// oldest first. The result must not be changed.
func (l *Ledger) PendingRules() []Rule { return l.remembered().Pending }

// AddPending has the home keep a rule until it is attested. It does not wait for
// a batch. If the home cannot be written, the rule is pending all the same, but
// only until the process ends.
func (l *Ledger) AddPending(r Rule) error {
	return l.setPending(func(list []Rule) []Rule { return append(slices.DeleteFunc(list, r.Equal), r) })
}

// DropPending takes a rule off the pending ones.
func (l *Ledger) DropPending(r Rule) error {
	return l.setPending(func(list []Rule) []Rule { return slices.DeleteFunc(list, r.Equal) })
}

func (l *Ledger) setPending(change func([]Rule) []Rule) error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if l.store.ReadOnly {
		return disk.ErrReadOnly
	}
	l.stateMu.Lock()
	l.memory.Pending = change(slices.Clone(l.memory.Pending))
	l.stateMu.Unlock()
	if l.report.RolledBack || l.report.Foreign || l.usurper {
		return errors.New("the journal is not the one that this home knows")
	}
	return l.update(func(*memory.Store) {})
}

// A Stay is a name that a directory was given.
type Stay struct {
	Slot
	From BatchID
}

// Stays returns every name that a directory has been given, oldest first.
func (l *Ledger) Stays(dir DirID) (stays []Stay) {
	l.each(key(keyStay, dir[:]), func(batch, value []byte) error {
		s := Stay{From: BatchID(binary.BigEndian.Uint64(batch))}
		err := wire.Decode(value, &s.Slot)
		stays = append(stays, s)
		return err
	})
	return stays
}

// Size returns the size of a document, at less cost than Document.
func (l *Ledger) Size(id DocID) (int64, error) {
	var at positions
	if !l.get(key(keyDocument, id[:]), &at) || len(at) == 0 {
		return 0, l.lost("its signature")
	}
	var first schema.DocumentRecord
	_, err := l.read(at[0], &first, typeDocument)
	return first.Size, err
}
