package signers_test

import (
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

// An office is a store whose directory "in" asks for signers, and their authority.
type office struct {
	*testing.T
	*parts.Store
	authority *parts.Authority
	ada       evidence.Signer
}

var asking = rules.Scheme{Folders: evidence.SLS, Attester: rules.TSA, Signatures: true}

func newOffice(t *testing.T) *office {
	t.Parallel()
	o := &office{T: t, Store: parts.InMemory(t, faulty.Local)}
	o.authority = parts.NewAuthority(t, o.Home)
	o.ada = o.authority.Person("Ada")
	parts.Trust(t, o.Home.Home, o.authority.Home)
	o.Mkdir("in")
	o.Mkdir("out")
	o.Attest()
	o.SetScheme("in", asking)
	return o
}

func (o *office) signed(by evidence.Signer) string {
	o.Helper()
	file, err := parts.SignedFile(by, "We agree.", o.Home.Now())
	parts.Must(o.T, err)
	return file
}

func (o *office) gather() {
	o.Helper()
	parts.Must(o.T, o.Signers.Gather(o.Context()))
}

// signature returns the verdict on a protected file's one signature.
func (o *office) signature(at string, want evidence.State) status.Signature {
	o.Helper()
	st := o.Expect(at, evidence.Protected)
	if len(st.Signatures) != 1 {
		o.Fatalf("%s has the signatures %v %s", at, st.Signatures, st.SignaturesNote)
	}
	s := st.Signatures[0]
	if s.State != want || s.Good != (want == evidence.Protected) {
		o.Errorf("%s: got %s, want %s", at, s, want)
	}
	return s
}

func TestOnlyADirectoryThatAsksIsGatheredFor(t *testing.T) {
	o := newOffice(t)
	o.Save("out/a", o.signed(o.ada))
	o.gather()
	parts.Equal(t, "requests", o.authority.Requests.Load(), 0)
	parts.Equal(t, "signatures", len(o.Expect("out/a", evidence.Protected).Signatures), 0)

	o.Mkdir("in/sub")
	o.Save("in/sub/b", o.signed(o.ada))
	parts.Contains(t, o.signature("in/sub/b", evidence.Pending).Reason, "not gathered yet")
	o.gather()
	s := o.signature("in/sub/b", evidence.Protected)
	parts.Equal(t, "the signer", s.Signer, "Ada")
	parts.Contains(t, s.String(), "good when it was archived on 2020-01-01T12:00:00Z, by the word of the owner's own")

	requests := o.authority.Requests.Load()
	parts.Must(t, o.Rename("in/sub/b", "out/b", 0))
	o.Attest()
	o.Reopen()
	o.gather()
	o.signature("out/b", evidence.Protected)
	parts.Equal(t, "requests after a move and a restart", o.authority.Requests.Load(), requests)
	o.ExpectProblems()
}

func TestWhatWasThereOrMovesInIsCaughtUpOn(t *testing.T) {
	o := newOffice(t)
	o.Mkdir("out/d")
	for _, at := range []string{"out/a", "out/d/b", "out/c"} {
		o.Save(at, o.signed(o.ada))
	}
	o.gather()
	parts.Must(t, o.Rename("out/a", "in/a", 0))
	parts.Must(t, o.Rename("out/d", "in/d", 0))
	o.Attest()
	o.gather()
	o.signature("in/a", evidence.Protected)
	o.signature("in/d/b", evidence.Protected)
	o.SetScheme("out", asking)
	o.Signers.Survey()
	o.gather()
	o.signature("out/c", evidence.Protected)
}

func TestARevocationJustBeforeIsSeen(t *testing.T) {
	o := newOffice(t)
	o.Save("in/before", o.signed(o.ada))
	o.gather()
	o.Home.SetClock(parts.Start.Add(time.Minute))
	parts.Must(t, o.authority.Revoke(o.ada.Chain[:1], ca.KeyCompromise, time.Time{}))
	o.Home.SetClock(parts.Start.Add(2 * time.Minute))
	o.Save("in/after", o.signed(o.ada))
	o.gather()
	o.signature("in/before", evidence.Protected)
	parts.Contains(t, o.signature("in/after", evidence.Untrusted).Reason, "revoked")
}

func TestASignerWhoHadExpiredIsNotGood(t *testing.T) {
	o := newOffice(t)
	file := o.signed(o.ada)
	o.Home.SetClock(parts.Start.Add(900 * parts.Day))
	o.authority.Down.Store(true)
	o.Save("in/a", file)
	o.gather()
	o.signature("in/a", evidence.Expired)
}

func TestAResponderThatIsDownIsTriedAgain(t *testing.T) {
	o := newOffice(t)
	o.authority.Down.Store(true)
	o.Save("in/a", o.signed(o.ada))
	parts.Says(t, o.Signers.Gather(t.Context()), "503")
	parts.Contains(t, o.signature("in/a", evidence.Pending).Reason, "503")
	o.Kill()
	o.Open()
	o.Home.SetClock(parts.Start.Add(parts.Day))
	requests := o.authority.Requests.Load()
	o.Background(o.Signers.Run)
	parts.Await(t, "it is tried after the restart", func() bool { return o.authority.Requests.Load() > requests })
	o.authority.Down.Store(false)
	parts.Await(t, "it is gathered", func() bool { return o.Ledger.Gathering(o.Doc("in/a")).Done })
	s := o.signature("in/a", evidence.Protected)
	parts.Equal(t, "the date, which is that of the data", s.Archived, parts.Start.Add(parts.Day))
}

func TestAStrangersAddressesAreNotContacted(t *testing.T) {
	o := newOffice(t)
	stranger := parts.NewAuthority(t, o.Home)
	o.Save("in/a", o.signed(stranger.Person("Eve")))
	o.gather()
	o.signature("in/a", evidence.Untrusted)
	parts.Equal(t, "requests", stranger.Requests.Load(), 0)
	parts.Trust(t, o.Home.Home, stranger.Home)
	o.gather()
	o.signature("in/a", evidence.Protected)
}

func TestBadDocumentsAreProtectedAsBytes(t *testing.T) {
	o := newOffice(t)
	file := o.signed(o.ada)
	changed := []byte(file)
	for i := range changed {
		if string(changed[i:min(i+8, len(changed))]) == "We agree" {
			changed[i] = 'w'
		}
	}
	o.Save("in/cut", file[:len(file)/2])
	o.Save("in/changed", string(changed))
	o.Save("in/plain", "a note")
	o.gather()
	parts.Contains(t, o.Expect("in/cut", evidence.Protected).SignaturesNote, "protected only as bytes")
	o.signature("in/changed", evidence.Tampered)
	plain := o.Expect("in/plain", evidence.Protected)
	parts.Equal(t, "what is said of a plain file", len(plain.Signatures)+len(plain.SignaturesNote), 0)
	parts.Equal(t, "requests", o.authority.Requests.Load(), 0)
}
