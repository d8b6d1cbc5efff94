package evidence_test

import (
	"bytes"
	"crypto"
	"encoding/binary"
	"maps"
	"testing"

	"mopsfs/evidence"
	"mopsfs/info"
)

// commitment is the note on one user, made as docs/evidence-format.md says.
func commitment(h crypto.Hash, salt []byte, name string) evidence.Change {
	state := h.New()
	for _, field := range [][]byte{[]byte("mopsfs/1/users"), salt, binary.BigEndian.AppendUint64(nil, 1), []byte(name)} {
		state.Write(append(binary.BigEndian.AppendUint64(nil, uint64(len(field))), field...))
	}
	return evidence.Change{Op: evidence.Noted, Cause: "users", Detail: info.HashName(h), Ref: state.Sum(nil)}
}

// linkBy appends an element in which a user makes a link, committed to under h.
func (w *world) linkBy(s *evidence.Sequence, link, user string, h crypto.Hash) {
	u := evidence.NewUsers([]string{user})
	change := evidence.Change{Op: evidence.Added, Name: link, Kind: evidence.KindSymlink, Ref: []byte("target")}
	extend(s, crypto.SHA256, w.owner.Signer(), w.tsa.At(2026), changes(change, commitment(h, u.Salt, user)))
	s.Elements[len(s.Elements)-1].Users = u
}

func TestUsersAreShownOnlyAsFarAsProved(t *testing.T) {
	w, s := newWorld(), &evidence.Sequence{ID: []byte("folder")}
	w.linkBy(s, "a", "<ada>\n", crypto.SHA512)
	w.linkBy(s, "b", "bob", crypto.SHA224)
	w.linkBy(s, "c", "cy", crypto.SHA512)
	w.linkBy(s, "c", "di", crypto.SHA512)
	s.Elements[3].Users = nil // which must not bring back the user of the version before
	s = must(evidence.ParseXML((&evidence.Set{Sequence: s}).XML())).Sequence
	wantUsers := func(v *evidence.Verifier, at int, users map[string]string) {
		t.Helper()
		if got := v.Users(s, year(at)); !maps.Equal(got, users) {
			t.Errorf("in %d the users are %q, want %q", at, got, users)
		}
	}
	wantUsers(w.verifier(), 2027, map[string]string{"a": "<ada>\n", "b": "bob"})
	wantUsers(w.verifier(), 2032, map[string]string{"a": "<ada>\n"}) // SHA-224 has ended
	wantUsers(w.verifier(), 2060, nil)
	wantUsers(newWorld().verifier(), 2027, nil)

	honest := *s.Elements[0].Users
	for _, forged := range []evidence.Users{
		{Salt: honest.Salt, Names: []string{"eve"}}, {Names: honest.Names}, {Salt: honest.Salt}, *s.Elements[2].Users,
	} {
		s.Elements[0].Users = &forged
		want(t, w.verifier().Sequence(s, year(2027)), evidence.Tampered, 0, "users")
		wantUsers(w.verifier(), 2027, nil)
	}
	for _, e := range s.Elements {
		e.Users = nil
	}
	want(t, w.verifier().Sequence(s, year(2027)), evidence.Protected, 2026, "")
	if xml := (&evidence.Set{Sequence: s}).XML(); !bytes.Contains(xml, []byte(`evidence" version="1"`)) {
		t.Error("evidence that shows no users is not of version 1")
	}
}
