package test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"mopsfs/test/internal/rig"
)

// serveOCSP answers for root.pem on loopback. The serial number 2 is revoked.
func serveOCSP(t *testing.T, r *rig.Rig) (url string) {
	der := func(name string) []byte {
		block, _ := pem.Decode([]byte(r.Read(name)))
		return block.Bytes
	}
	root, key := rig.Must(x509.ParseCertificate(der("root.pem"))), rig.Must(x509.ParsePKCS8PrivateKey(der("root.key")))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		question, err := ocsp.ParseRequest(rig.Must(io.ReadAll(request.Body)))
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		answer := ocsp.Response{SerialNumber: question.SerialNumber, ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour)}
		if question.SerialNumber.Int64() == 2 {
			answer.Status, answer.RevokedAt, answer.RevocationReason = ocsp.Revoked, root.NotBefore.Add(-time.Minute), ocsp.KeyCompromise
		}
		_, _ = w.Write(rig.Must(ocsp.CreateResponse(root, root, answer, key.(crypto.Signer))))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// signedPDF returns an empty page that openssl has signed with the signer's .pem and .key.
func signedPDF(r *rig.Rig, signer string) string {
	blank, room := strings.Repeat(" ", 30), "<"+strings.Repeat("0", 6000)+">"
	file, table := []byte("%PDF-1.7\n"), "xref\n0 5\n0000000000 65535 f \n"
	for i, object := range []string{
		"/Type/Catalog/Pages 2 0 R/AcroForm<</Fields[<</FT/Sig/T(S)/V 4 0 R>>]>>", "/Type/Pages/Kids[3 0 R]/Count 1",
		"/Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]", "/Type/Sig/SubFilter/ETSI.CAdES.detached/ByteRange[" + blank + "]/Contents" + room,
	} {
		table += fmt.Sprintf("%010d 00000 n \n", len(file))
		file = fmt.Appendf(file, "%d 0 obj\n<<%s>>\nendobj\n", i+1, object)
	}
	file = fmt.Appendf(file, "%strailer\n<</Size 5/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n", table, len(file))
	from := bytes.Index(file, []byte(room))
	to := from + len(room)
	file = bytes.Replace(file, []byte(blank), fmt.Appendf(nil, "%-30s", fmt.Sprint(0, from, to, len(file)-to)), 1)
	r.Write("covered", string(file[:from])+string(file[to:]))
	r.Sh(`openssl cms -sign -cades -binary -in covered -signer $1.pem -inkey $1.key -outform DER -out value`, signer)
	hex.Encode(file[from+1:], []byte(r.Read("value")))
	return string(file)
}

func TestArchivingOfPDFAndXAdESWithOCSP(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	const issue = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30"
	r.Sh(issue + " -subj /CN=Root -keyout root.key -out root.pem")
	url := serveOCSP(t, r)
	r.Sh(`mkdir -p store/in; echo one >a; echo sesame >pw; serial=0
		for name in Ada Eve; do
			serial=$((serial+1))
			`+issue+` -subj /CN=$name -keyout $name.key -out $name.pem -CA root.pem -CAkey root.key -set_serial $serial \
				-addext basicConstraints=CA:FALSE -addext "authorityInfoAccess=OCSP;URI:$1"
		done
		openssl pkcs12 -export -inkey Ada.key -in Ada.pem -out k.p12 -passout pass:sesame
		mopsfs sign --format xades --key k.p12 --password-file pw a -o deal.asice`, url)
	r.OK("trust", "add", "--for", "signing", "root.pem")
	r.Write("store/in/ada.pdf", signedPDF(r, "Ada"))
	r.Write("store/in/eve.pdf", signedPDF(r, "Eve"))
	r.OK("protect", "store")
	r.OK("scheme", "store/in", "--signatures")
	r.OK("import", "deal.asice", "store/in")
	r.OK("protect", "store")

	for name, want := range map[string]string{"ada.pdf": "PAdES good", "deal.asice": "XAdES good", "eve.pdf": "PAdES revoked"} {
		st := r.Status("store/in/" + name)
		if len(st.Signatures) != 1 {
			t.Fatalf("%s: got %s", name, st.Text())
		}
		s := st.Signatures[0]
		good, revoked := s.Good && s.Reason == "" && !s.UnrevokedAsOf.IsZero(), !s.Good && strings.Contains(s.Reason, "was revoked")
		right := good && want == s.Format+" good" || revoked && want == s.Format+" revoked"
		if !right {
			t.Errorf("%s: got %+v, want %s", name, s, want)
		}
	}

	// In an archive there is one answer, and the file alone has less to go by.
	r.Run("verify", "--signatures", "store/in/ada.pdf").Want(0, "state: protected", "good when it was archived")
	r.Run("verify", "--signatures", "--json", "store/in/eve.pdf").Want(3, `"state":"untrusted"`, "was revoked")
	r.Sh(`cp store/in/ada.pdf .; cp ada.pdf store; mopsfs protect store`)
	r.Run("verify", "--signatures", "store/ada.pdf").Want(3, "state: pending", "scheme DIR --signatures")
	r.Run("verify", "--signatures", "ada.pdf").Want(3, "state: pending")
}
