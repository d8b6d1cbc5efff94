package test

import (
	"fmt"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// sendContract has a party protect a folder with those flags, and write
// NAME.mops.zip of it and NAME.pem.
func sendContract(r *rig.Rig, name string, flags ...string) {
	r.T.Helper()
	r.Write(name+"-store/contract", "We agree.")
	r.As(name).OK(append([]string{"protect", name + "-store"}, flags...)...)
	r.As(name).Sh(`mopsfs export "$1-store" -o "$1.mops.zip"; mopsfs trust export > "$1.pem"`, name)
}

// contractIn returns the verdict on the document of a bundle from sendContract.
func contractIn(r *rig.Rig, args ...string) status.Status {
	r.T.Helper()
	for _, st := range rig.Lines[status.Status](r.T, r.Run(append([]string{"verify", "--json"}, args...)...).Out) {
		if strings.HasSuffix(st.Path, "contract") {
			return st
		}
	}
	r.T.Fatalf("no verdict on the contract of %q", args)
	return status.Status{}
}

func TestIndependenceIsTheReadersChoice(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	sendContract(r, "ada", "--tsa", outsideTSA(r).URL, "--trust", "tsa.pem")
	rig.Equal(t, "trust for the owner", r.As("ada").Status("ada-store/contract").Trust(), "independent")

	r.Run("verify", "ada.mops.zip", "--trust-time", "ada.pem", "--trust-time", "tsa.pem").Want(3, "vouches for no signer")
	r.Sh("cat ada.pem tsa.pem | mopsfs trust add -")
	st := contractIn(r, "ada.mops.zip")
	rig.Equal(t, "trust under the sender's roots", st.Trust(), "local")
	authority := evidence.Fingerprint(st.DatedBy.ID)
	r.Run("verify", "ada.mops.zip").Want(0, "trust: local", "rests on the word of mopsfs TSA (root "+authority, "trust add --for time")
	rig.Equal(t, "trust for one run", contractIn(r, "ada.mops.zip", "--trust-time", "tsa.pem").Trust(), "independent")

	r.Run("trust", "add", "--for", "time", "tsa.pem").Want(0, authority+"  signing,time")
	r.As("tsa-home").Run("trust", "list").Want(0, authority)
	rig.Equal(t, "trust once it is chosen", contractIn(r, "ada.mops.zip").Trust(), "independent")
	r.OK("trust", "remove", "--for", "time", authority)
	rig.Equal(t, "trust once it is not", contractIn(r, "ada.mops.zip").Trust(), "local")
	r.OK("trust", "remove", st.SignerID)
	r.Run("verify", "ada.mops.zip").Want(3, "not a trusted root")
	r.Run("trust", "remove", st.SignerID).Refused("no trusted root")
	r.Run("trust", "add", "--for", "tls", "tsa.pem").Refused("signing, time")
	r.As("ada").Run("trust", "add", "--for", "time", "ada.pem").Want(0, "never independent")
}

func TestNamingATSAChoosesItsRootAlone(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	address, _ := r.As("sender").Serve("tsa", "127.0.0.1:0")
	r.As("sender").Sh("mopsfs trust export > own.pem")
	sendContract(r, "ada", "--tsa", address, "--trust", "own.pem")

	tsa := outsideTSA(r)
	r.Sh("cat own.pem ada.pem tsa.pem > all.pem; mkdir store; echo deed > store/deed")
	r.Run("protect", "store", "--tsa", tsa.URL).Want(3, "not a trusted root")
	r.OK("protect", "store", "--tsa", tsa.URL, "--trust", "all.pem")
	rig.Equal(t, "trust of what was stamped before", r.Status("store/deed").Trust(), "independent")
	rig.Equal(t, "trust of the sender's date", contractIn(r, "ada.mops.zip").Trust(), "local")
}

func TestTwoHomesNeverLookAlike(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	for _, name := range []string{"ada", "bob"} {
		r.As(name).Run("ca", "config", "--name", "Ada <Lovelace>").Want(0, "name: Ada <Lovelace>")
		sendContract(r, name)
		r.OK("trust", "add", name+".pem")
	}
	for _, name := range []string{"ada", "bob"} {
		id := r.Sh(`openssl x509 -in "$1.pem" -pubkey -noout | openssl pkey -pubin -outform der | sha256sum`, name)[:64]
		st := contractIn(r, name+".mops.zip")
		rig.Equal(t, "the signer", st.Signer+" "+st.SignerID, "Ada <Lovelace> "+id)
		r.Run("verify", name+".mops.zip", "--report", name+".html").Want(0, "signer_id: "+id)
		r.Try("cat "+name+".html").Want(0, "Ada &lt;Lovelace&gt;", evidence.Fingerprint(id))
	}
}

func TestRequire(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("d/a", "a")
	unmet := func(what string) string { return "--require " + what + " is not met" }
	r.Sh("mopsfs export m/d -o d.mops.zip; mopsfs export m/d/a -o a.mops.zip; cat m/d/a.mops.er.xml > a.xml; mopsfs trust export > roots.pem")
	forms := [][]string{{"status", "m/d"}, {"verify", "m/d/a"}, {"verify", "--record", "a.xml", "m/d/a"}, {"verify", "d.mops.zip"}}
	for _, form := range forms {
		r.OK(append(form, "--require", "revocation")...)
		r.Run(append(form, "--require", "revocation,independent", "--require", "qualified")...).Want(3, unmet("independent"), unmet("qualified"))
	}
	st := r.Status("m/d/a", "--require", "independent")
	rig.Equal(t, "the reason names it", st.State == evidence.Protected && strings.Contains(st.Reason, unmet("independent")), true)
	r.Run("status", "m/d", "--require", "independent").Want(3, "m/d/a: "+unmet("independent"))
	r.Run("verify", "m/d", "--require", "independent", "--report", "page.html").Want(3)
	r.Try("cat page.html").Want(0, "Not everything was protected", unmet("independent"))
	r.Run("verify", "m", "--require", "everything").Refused("independent, revocation")

	r.OK("verify", "m/d", "d.mops.zip", "--require", "complete")
	r.Run("verify", "a.mops.zip", "--require", "complete").Want(3, unmet("complete"))
	r.Run("verify", "--record", "a.xml", "m/d/a", "--require", "complete").Want(3, unmet("complete"))
	r.As("stranger").OK("verify", "d.mops.zip", "--trust", "roots.pem", "--require", "revocation")
	r.As("stranger").OK("verify", "--record", "m/d/.mops/files/a/evidence.ers", "m/d/a", "--trust", "roots.pem", "--require", "revocation")
	r.As("stranger").Run("verify", "--record", "a.xml", "m/d/a", "--trust", "roots.pem", "--require", "revocation").Want(3, "revocation: unknown", unmet("revocation"))

	// The choice of whoever asks reaches the mount.
	r.OK("unmount", "m")
	tsa := outsideTSA(r)
	r.OK("trust", "add", "tsa.pem")
	r.Mount("--tsa", tsa.URL)
	r.Sync()
	r.Run("status", "m", "--require", "independent").Want(3)
	r.OK("status", "m", "--require", "independent", "--trust-time", "tsa.pem")
	r.Run("status", "m", "--require", "revocation").Want(3, unmet("revocation"))
	r.Write("store/d/a", "b")
	r.Run("verify", "m", "--require", "independent").Want(1)
}

func TestRevokedRootIsRevokedForReaders(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	sendContract(r, "ada")
	r.Sh("mv ada.mops.zip old.mops.zip; mopsfs trust add ada.pem; mopsfs verify old.mops.zip")
	r.As("ada").Sh("mopsfs ca revoke root --reason ca-compromise; mopsfs trust export > ada.pem; mkdir new; mopsfs protect new; mopsfs export new -o new.mops.zip")
	for _, reader := range []*rig.Rig{r, r.As("newcomer"), r.As("ada")} {
		reader.OK("trust", "add", "ada.pem")
		reader.Run("verify", "old.mops.zip").Want(3, "revoked")
		reader.Run("trust", "list").Want(0, "signing,revoked")
		reader.OK("verify", "new.mops.zip")
	}
}

func TestRevokingARoleReachesReplacedKeys(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	for _, year := range []int{2027, 2029, 2031} {
		r.Write(fmt.Sprint("store/", year), "saved")
		in(r, year).OK("protect", "store")
	}
	r = in(r, 2032)
	revoked := func(role string) (n int) {
		for line := range strings.Lines(r.OK("ca", "list")) {
			if strings.Fields(line)[1] == role && strings.Contains(line, "revoked") {
				n++
			}
		}
		return n
	}
	r.Run("ca", "revoke", "signer", "--since", "2030-01-01").Want(0, "was erased on 2029-06-01, and stays valid")
	rig.Equal(t, "revoked signer keys", revoked("signer"), 2)
	r.OK("ca", "revoke", "tsa")
	rig.Equal(t, "revoked TSA keys", revoked("tsa"), 3)
}

// The frozen home trusts one log, which its store uses.
func TestFormat1HomeKeepsIndependence(t *testing.T) {
	r := thaw(t)
	r.Sh("cp -a home second-home")
	independent := 0
	for _, then := range rig.Lines[status.Status](t, r.Read("verdicts.json")) {
		if then.Trust() == "independent" {
			independent++
			rig.Equal(t, "independent date of "+then.Path, r.Status(then.Path).IndependentSince, then.IndependentSince)
		}
	}
	rig.Equal(t, "there are independent dates", independent > 0, true)

	// No store need be named, if it is where the home saw it last.
	r.Sh(`sed -i "s|\"path\":\"[^\"]*\"|\"path\":\"$(printf %s "$PWD/store" | base64 -w0)\"|" second-home/stores/*.json`)
	r.As("second-home").OK("verify", "--require", "independent", "--record", "records/wvm-1.er.xml", "records/wvm-1")
}
