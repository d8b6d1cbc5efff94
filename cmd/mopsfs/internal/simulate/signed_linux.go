package simulate

import (
	"context"
	"crypto"
	"encoding/asn1"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// The contracts' names.
const (
	goodContract    = "good.p7m"
	revokedContract = "revoked.p7m"
)

// An archive is a real store under the default policy, and the authority of its
// documents' signers. Both go by one clock.
type archive struct {
	dir             string
	elapsed         atomic.Int64
	home, authority *ca.Home
	store           *protect.Store
}

func (a *archive) now() time.Time {
	return time.Date(2026, time.July, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(a.elapsed.Load()))
}

// RunSigned archives two signed contracts in 2026, renews the archive for some years,
// and checks them. It fails unless the archive and a recipient agree that one signature
// was good when it was archived, and that the other was not.
func RunSigned(ctx context.Context, years int) (out Signed, err error) {
	if years < 1 || years > maxYears {
		return out, fmt.Errorf("a simulation takes 1 to %d years", maxYears)
	}
	a := new(archive)
	a.dir, err = os.MkdirTemp("", "mopsfs-simulate-")
	if err != nil {
		return out, err
	}
	defer func() { _ = os.RemoveAll(a.dir) }()
	if err := a.open(); err != nil {
		return out, err
	}
	defer func() { err = errors.Join(err, a.store.Close()) }()
	out.CertificateEnds, err = a.receiveContracts(ctx)
	for year := 0; year < years && err == nil; year++ {
		a.elapsed.Add(int64(step))
		_, err = a.store.Renew(ctx, protect.Renewal{})
	}
	if err != nil {
		return out, fmt.Errorf("simulating signed documents in %d: %w", a.now().Year(), err)
	}
	out.Checked, out.AlgorithmEnds = a.now(), a.home.Policy().KeyUntil(info.Key{Scheme: info.ECDSA, Bits: 256})
	good, goodErr := a.check(ctx, goodContract)
	revoked, revokedErr := a.check(ctx, revokedContract)
	if err := errors.Join(goodErr, revokedErr); err != nil {
		return out, err
	}
	out.Good, out.Revoked, out.Hash = good.Signatures[0], revoked.Signatures[0], info.HashName(good.Hash)
	if !out.Good.Good || out.Revoked.State != evidence.Untrusted {
		return out, fmt.Errorf("the verdicts are wrong: %s; %s", out.Good, out.Revoked)
	}
	return out, nil
}

func (a *archive) open() (err error) {
	a.home, err = ca.OpenHome(filepath.Join(a.dir, "home"), ca.Options{Now: a.now, Simulation: true})
	if err == nil {
		a.authority, err = ca.OpenHome(filepath.Join(a.dir, "authority"), ca.Options{Now: a.now, Simulation: true, LeafLifetime: leafLifetime})
	}
	if err == nil {
		err = os.Mkdir(filepath.Join(a.dir, "store"), 0o700)
	}
	if err == nil {
		a.store, err = protect.Open(filepath.Join(a.dir, "store"), protect.Options{Home: a.home})
	}
	return err
}

// receiveContracts has two people sign, revokes one of them, and archives both a day
// later. The authority answers on loopback until then, and never again.
func (a *archive) receiveContracts(ctx context.Context) (certificateEnds time.Time, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return certificateEnds, err
	}
	server := &http.Server{Handler: a.authority.Handler(func(error) {}), ReadHeaderTimeout: time.Minute}
	go func() { _ = server.Serve(listener) }() // the gathering tells if it has failed
	defer func() { _ = server.Close() }()
	if err := a.authority.Configure(func(s *ca.Settings) { s.URL = "http://" + listener.Addr().String() }); err != nil {
		return certificateEnds, err
	}
	good, goodErr := a.sign(goodContract, "A signer in good standing")
	revoked, revokedErr := a.sign(revokedContract, "A signer whose key was stolen")
	roots, rootsErr := a.authority.Export()
	if err := errors.Join(goodErr, revokedErr, rootsErr); err != nil {
		return certificateEnds, err
	}
	if _, err := a.home.AddTrust(roots); err != nil {
		return certificateEnds, err
	}
	if err := a.authority.Revoke(revoked.Chain[:1], ca.KeyCompromise, time.Time{}); err != nil {
		return certificateEnds, err
	}
	a.elapsed.Add(int64(day))
	scheme := protect.Scheme{Folders: evidence.SLS, Attester: protect.TSA, Signatures: true}
	if err := a.store.Top().SetScheme(ctx, scheme, protect.Services{}, protect.SyncOptions{}); err != nil {
		return certificateEnds, err
	}
	return good.Chain[0].NotAfter, a.store.Outside().GatherSigners(ctx)
}

// sign puts a contract into the store, signed by a new person.
func (a *archive) sign(file, person string) (evidence.Signer, error) {
	signer, err := a.authority.Issue(ca.User, person, ca.ECDSA)
	if err != nil {
		return signer, err
	}
	text := []byte("We agree.\n")
	digests, _ := evidence.Bytes(text).Digests(crypto.SHA256) // bytes in memory can be read
	detached, err := signer.Sign(crypto.SHA256, digests[crypto.SHA256], a.now())
	if err != nil {
		return signer, err
	}
	contract, err := enclose(detached, text)
	if err != nil {
		return signer, err
	}
	return signer, os.WriteFile(filepath.Join(a.store.Path(), file), contract, 0o600)
}

// enclose puts the content into a detached CMS signature, which makes a .p7m file.
func enclose(detached evidence.Signature, content []byte) ([]byte, error) {
	var message struct {
		Type   asn1.ObjectIdentifier
		Signed struct {
			Version int
			Hashes  asn1.RawValue
			Content struct {
				Type  asn1.ObjectIdentifier
				Bytes []byte `asn1:"optional,explicit,tag:0"`
			}
			Certificates, Signers asn1.RawValue
		} `asn1:"explicit,tag:0"`
	}
	if _, err := asn1.Unmarshal(detached, &message); err != nil {
		return nil, err
	}
	message.Signed.Content.Bytes = content
	return asn1.Marshal(message)
}

// check returns the status of a contract, once a recipient has come to the same verdict
// on its signature from a bundle, with nothing but the roots.
func (a *archive) check(ctx context.Context, file string) (st status.Status, err error) {
	name, err := a.store.Resolve(file)
	if err != nil {
		return st, err
	}
	st, err = name.Status(ctx, protect.Check{})
	if err != nil {
		return st, err
	} else if len(st.Signatures) != 1 {
		return st, fmt.Errorf("no signature is reported in %s %s", st.Line(), st.SignaturesNote)
	}
	sent, err := a.store.Export(name)
	if err != nil {
		return st, err
	}
	defer func() { _ = sent.Close() }() // it was only read
	received, openErr := bundle.Open(sent, sent.Size())
	ours, ourErr := a.home.Roots()
	theirs, theirErr := a.authority.Roots()
	if err := errors.Join(openErr, ourErr, theirErr); err != nil {
		return st, err
	}
	items, err := received.Verify(evidence.NewVerifier(evidence.Trust{Roots: append(ours, theirs...), Simulation: true}), a.now())
	if err != nil {
		return st, err
	}
	item := items[len(items)-1]
	theirStatus := status.Status{Result: item.Result}
	theirStatus.SetSignatures(item.ArchivedSignatures(ctx, nil, a.now()))
	if !reflect.DeepEqual(theirStatus.Signatures, st.Signatures) {
		return st, fmt.Errorf("the archive says %v, and a recipient %v %s", st.Signatures, theirStatus.Signatures, item.Reason)
	}
	return st, nil
}
