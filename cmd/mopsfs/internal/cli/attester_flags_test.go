package cli

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/tsa"
)

// A flagsBench is a working directory with a home, and someone else's home.
type flagsBench struct {
	*testing.T
	session *session
	other   *ca.Home
}

func newFlagsBench(t *testing.T) flagsBench {
	t.Chdir(t.TempDir())
	t.Setenv("MOPSFS_HOME", "home")
	t.Setenv("MOPSFS_CLOCK", "")
	other, err := ca.OpenHome("other", ca.Options{Now: time.Now})
	b := flagsBench{t, &session{ctx: t.Context(), stdin: strings.NewReader(""), stdout: io.Discard, stderr: io.Discard}, other}
	b.check(err)
	return b
}

func (b flagsBench) check(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b flagsBench) tsa(args string) ([]string, error) {
	f := pflag.NewFlagSet("", pflag.ContinueOnError)
	get := tsaFlags(b.session, f, nil)
	b.check(f.Parse(strings.Fields(args)))
	return get()
}

func (b flagsBench) key(args string) (*evidence.Signer, error) {
	f := pflag.NewFlagSet("", pflag.ContinueOnError)
	get := keyFlag(b.session, f)
	b.check(f.Parse(strings.Fields(args)))
	return get()
}

func TestTSAFlagsGoToTheirOwnTSA(t *testing.T) {
	b := newFlagsBench(t)
	handler, err := tsa.Handler(b.other, func(err error) { t.Error(err) })
	b.check(err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		if (r.URL.Path == "/") != (password == "sesame") {
			t.Errorf("%s got the password %q", r.URL.Path, password)
		}
		handler.ServeHTTP(w, r)
	}))
	defer server.Close()
	roots, err := b.other.Roots()
	b.check(err)
	b.check(os.WriteFile("roots.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: roots[0].Raw}), 0o600))
	b.check(os.WriteFile("password", []byte("sesame\r\n"), 0o600))

	first, second := server.URL+"/absent", server.URL
	urls, err := b.tsa("--tsa-timeout 9s --tsa " + first + " --tsa " + second +
		" --tsa-user ada --tsa-password-file password --tsa-budget 5/1h --tsa local")
	if err != nil || !slices.Equal(urls, []string{first, second, "local"}) {
		t.Fatalf("got %q, %v", urls, err)
	}
	h, err := b.session.home()
	b.check(err)
	b.check(b.session.addTrust(h, "roots.pem", []ca.Use{ca.ForTime}))
	attester, err := tsa.Dial(h, urls)
	b.check(err)
	token, err := attester.Attest(t.Context(), crypto.SHA256, make([]byte, 32))
	b.check(err)
	v, err := h.Verifier()
	b.check(err)
	if r := v.Attestation(token, time.Now()); r.State != evidence.Protected || r.IndependentSince.IsZero() {
		t.Errorf("got %+v", r)
	}

	for args, words := range map[string]string{
		"--tsa-user ada":                            "must follow",
		"--tsa local --tsa-user ada":                "must follow",
		"--tsa tsa.example.org":                     "must be a URL",
		"--tsa " + first + " --tsa-policy 1.x":      "not an OID",
		"--tsa " + first + " --tsa-policy 7.1":      "not a valid policy",
		"--tsa " + first + " --tsa-budget 0/1h":     "neither a budget",
		"--tsa " + first + " --tsa-timeout 0":       "not a time",
		"--tsa " + first + " --tsa-ca roots.pem":    "need an https address",
		"--tsa " + first + " --tsa-cert absent.pem": "absent.pem",
	} {
		if _, err := b.tsa(args); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("%s: got %v, want %q", args, err, words)
		}
	}
}

func TestKeyFlag(t *testing.T) {
	b := newFlagsBench(t)
	signer, err := b.other.Issue(ca.User, "Ada", "")
	b.check(err)
	p12, err := ca.WritePKCS12(signer, "sesame")
	b.check(err)
	b.check(os.WriteFile("k.p12", p12, 0o600))
	b.check(os.WriteFile("password", []byte("sesame\n"), 0o600))

	if got, err := b.key(""); got != nil || err != nil {
		t.Errorf("without --key: %v, %v", got, err)
	}
	t.Setenv("MOPSFS_KEY_PASSWORD", "other")
	if _, err := b.key("--key k.p12"); err == nil || err.Error() != "k.p12: the password is wrong" {
		t.Errorf("a wrong password: %v", err)
	}
	if got, err := b.key("--key k.p12 --password-file password"); err != nil || !got.Chain[0].Equal(signer.Chain[0]) {
		t.Errorf("the right password: %v", err)
	}
	b.check(os.Unsetenv("MOPSFS_KEY_PASSWORD"))
	if _, err := b.key("--key k.p12"); err == nil || !strings.Contains(err.Error(), "--password-file") {
		t.Errorf("no password and no terminal: %v", err)
	}
}

// selfSigned returns a signer whose certificate is valid between two times.
func (b flagsBench) selfSigned(key crypto.Signer, from, to time.Time) evidence.Signer {
	template := &x509.Certificate{NotBefore: from, NotAfter: to}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	b.check(err)
	c, err := x509.ParseCertificate(der)
	b.check(err)
	return evidence.Signer{Key: key, Chain: []*x509.Certificate{c}}
}

func TestKeyFlagRefusesAKeyOutsideItsDates(t *testing.T) {
	b := newFlagsBench(t)
	t.Setenv("MOPSFS_KEY_PASSWORD", "sesame")
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	for _, from := range []time.Time{time.Now().Add(-2 * time.Hour), time.Now().Add(time.Hour)} {
		p12, err := ca.WritePKCS12(b.selfSigned(key, from, from.Add(time.Hour)), "sesame")
		b.check(err)
		b.check(os.WriteFile("k.p12", p12, 0o600))
		if _, err := b.key("--key k.p12"); err == nil || !strings.HasPrefix(err.Error(), "k.p12: its certificate is valid only from") {
			t.Errorf("valid for an hour from %v: %v", from, err)
		}
	}
}

func TestSignUsesAHashThatSuitsTheKey(t *testing.T) {
	b := newFlagsBench(t)
	b.check(os.WriteFile("deed", []byte("deed"), 0o600))
	generate := func(scheme info.Scheme, bits int) crypto.Signer {
		key, err := ca.GenerateKey(info.Key{Scheme: scheme, Bits: bits})
		b.check(err)
		return key
	}
	for _, c := range []struct {
		key  crypto.Signer
		want crypto.Hash
	}{
		{generate(info.ECDSA, 256), b.other.Hash()},
		{generate(info.MLDSA, 44), b.other.Hash()},
		{generate(info.MLDSA, 65), crypto.SHA384},
		{generate(info.MLDSA, 87), crypto.SHA512},
		{ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), crypto.SHA512},
	} {
		kind, _ := info.KeyOf(c.key.Public())
		signer := b.selfSigned(c.key, time.Now(), time.Now().Add(time.Hour))
		file, err := b.session.signFile(b.other, &signer, localInputs([]string{"deed"})[0], b.session.newProgressLine())
		b.check(err)
		if got, _, err := file.Signature.Digest(); err != nil || got != c.want {
			t.Errorf("%v signed under %v, want %v: %v", kind, got, c.want, err)
		}
		if got := hashFor(c.key.Public(), crypto.SHA512); got != crypto.SHA512 {
			t.Errorf("%v lowers the home's SHA-512 to %v", kind, got)
		}
	}
}
