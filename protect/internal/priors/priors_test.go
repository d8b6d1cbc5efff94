package priors_test

import (
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/testparts"
)

const unused = "a.mops.unused"

type store struct{ *testparts.Store }

// proofOf returns the proof of a text that was saved in s a day ago, and its date.
func (s store) proofOf(t *testing.T, text string) (string, time.Time) {
	doc, err := s.Ledger.Document(s.Save("original", text))
	testparts.Must(t, err)
	since := s.Expect("original", evidence.Protected).Since
	s.Home.SetClock(s.Home.Now().Add(24 * time.Hour))
	return string((&evidence.Set{Records: []*evidence.Record{doc.Record}}).XML()), since
}

func (s store) drop(proof string) {
	s.Write(unused, proof)
	s.Priors.Note(s.Slot(unused))
}

func (s store) settle(t *testing.T) {
	for range 2 {
		s.Attest()
		s.Priors.Settle(t.Context())
	}
}

func TestFileKeepsItsDate(t *testing.T) {
	for name, c := range map[string]struct {
		arrive   func(s store, proof string)
		versions int
	}{
		"proof first":           {func(s store, proof string) { s.drop(proof); s.settle(t); s.Write("a", "text") }, 1},
		"file first":            {func(s store, proof string) { s.Write("a", "text"); s.drop(proof) }, 1},
		"file attested already": {func(s store, proof string) { s.Save("a", "text"); s.drop(proof) }, 2},
		"twice": {func(s store, proof string) {
			s.Write("a", "text")
			s.drop(proof)
			s.settle(t)
			s.Write("a", "text")
			s.drop(proof)
		}, 1},
		"across a crash": {func(s store, proof string) {
			s.Save("a", "text")
			s.drop(proof)
			s.Priors.Settle(t.Context())
			s.Kill()
			s.Open()
			testparts.Must(t, s.Batcher.Adopt(t.Context(), s.Tree.Top(), nil))
		}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			s := store{testparts.InMemory(t, faulty.Local)}
			proof, since := s.proofOf(t, "text")
			c.arrive(s, proof)
			s.settle(t)
			st := s.Expect("a", evidence.Protected)
			testparts.Equal(t, "since", st.Since, since)
			testparts.Equal(t, "origin", st.Origin, evidence.Imported)
			testparts.Equal(t, "the proof is left", s.Has(unused), false)
			history := s.Ledger.History(s.Slot("a"))
			testparts.Equal(t, "versions", len(history), c.versions)
			testparts.Equal(t, "the first version", s.Version(history[0].Doc), "text")
			s.ExpectProblems()
		})
	}
}

func TestProofThatCannotBeUsedStays(t *testing.T) {
	for reason, arrange := range map[string]func(s store) (proof string){
		"other bytes": func(s store) string {
			proof, _ := s.proofOf(t, "other")
			s.Write("a", "text")
			return proof
		},
		"untrusted": func(s store) string {
			proof, _ := store{testparts.InMemory(t, faulty.Local)}.proofOf(t, "text")
			s.Write("a", "text")
			return proof
		},
		"cannot be read": func(s store) string {
			proof, _ := s.proofOf(t, "text")
			s.Write("a", "text")
			return proof[:len(proof)/2]
		},
		"earlier date": func(s store) string {
			s.Save("a", "text")
			s.Home.SetClock(s.Home.Now().Add(time.Hour))
			proof, _ := s.proofOf(t, "text")
			return proof
		},
		"no file": func(s store) string {
			proof, _ := s.proofOf(t, "text")
			return proof
		},
	} {
		t.Run(reason, func(t *testing.T) {
			s := store{testparts.InMemory(t, faulty.Local)}
			proof := arrange(s)
			s.drop(proof)
			s.settle(t)
			testparts.Equal(t, "the proof", s.Read(unused), proof)
			testparts.Contains(t, s.Expect(unused, "ignored").Reason, reason)
			if s.Has("a") {
				st := s.Expect("a", evidence.Protected)
				testparts.Contains(t, st.Reason, reason)
				testparts.Equal(t, "attestations", st.Attestations, 1)
			}
		})
	}
}

func TestProofDoesNotHaveTamperedBytesSigned(t *testing.T) {
	s := store{testparts.InMemory(t, faulty.Local)}
	proof, _ := s.proofOf(t, "text")
	s.Save("a", "text")
	s.WriteBehind("a", "fake")
	s.drop(proof)
	s.settle(t)
	s.Expect("a", evidence.Tampered)
	testparts.Equal(t, "the proof", s.Read(unused), proof)
}

func TestBetterProofOfTheSameSignatureIsNotThrownAway(t *testing.T) {
	s := store{testparts.InMemory(t, faulty.Local)}
	doc, err := s.Ledger.Document(s.Save("a", "text"))
	testparts.Must(t, err)
	own := string((&evidence.Set{Records: []*evidence.Record{doc.Record}}).XML())
	s.drop(own)
	s.settle(t)
	testparts.Equal(t, "the file's own proof is left", s.Has(unused), false)

	// The same signature, under a timestamp that the store has never seen and cannot judge yet.
	other := store{testparts.InMemory(t, faulty.Local)}
	stamped, err := other.Ledger.Document(other.Save("a", "text"))
	testparts.Must(t, err)
	record := *stamped.Record
	record.Signature = doc.Signature
	s.drop(string((&evidence.Set{Records: []*evidence.Record{&record}}).XML()))
	s.settle(t)
	testparts.Equal(t, "the other proof is left", s.Has(unused), true)
}
