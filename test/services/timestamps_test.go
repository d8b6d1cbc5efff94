package services

import (
	"context"
	"crypto"
	"encoding/asn1"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/tsa"
)

// ask has OpenSSL query url, and checks what it makes of the reply.
func (u user) ask(url, options string, words ...string) {
	u.t.Helper()
	u.write("deed", []byte("deed"))
	u.run("openssl ts -query -data deed -out q.tsq " + options)
	u.write("r.tsr", must(fetch(url, u.read("q.tsq"))))
	u.run("openssl ts -reply -in r.tsr -text", words...)
}

func TestServeTSAAnswersOpenSSL(t *testing.T) {
	for _, suite := range []string{"auto", "rsa-2048"} {
		u := newUser(t)
		u.run("mopsfs ca config --policy lenstra --suite " + suite)
		url, _ := u.serve("tsa --policy lenstra")
		u.write("roots.pem", u.run("mopsfs trust export"))
		for _, options := range []string{"-sha256", "-sha384 -no_nonce", "-sha512"} {
			u.ask(url, "-cert "+options, "Granted")
			u.run("openssl ts -verify -queryfile q.tsq -in r.tsr -CAfile roots.pem", "Verification: OK")
		}
		u.ask(url, "-sha1", "Rejected", "unsupported algorithm")
		u.ask(url, "-md5", "Rejected", "unsupported algorithm")
		u.ask(url, "-tspolicy 1.2.3", "Rejected", "policy is not supported")
		u.refuse("mopsfs serve tsa --listen "+strings.Trim(url[len("http:"):], "/"), "--listen")
	}
}

func TestOpenSSLAcceptsLocalTokens(t *testing.T) {
	u, digest := newUser(t), make([]byte, 32)
	u.write("token", must(tsa.Local(u.home()).Attest(t.Context(), crypto.SHA256, digest)))
	u.write("roots.pem", u.run("mopsfs trust export"))
	u.run(fmt.Sprintf("openssl ts -verify -token_in -in token -digest %x -CAfile roots.pem", digest), "Verification: OK")
}

func TestServeTSAStopsWhenItsClockRunsBackwards(t *testing.T) {
	u := newUser(t)
	url, stop := u.with("MOPSFS_CLOCK=2029-06-01T00:00:00Z").serve("tsa")
	u.ask(url, "", "Granted", "2029")
	stop()
	url, stop = u.with("MOPSFS_CLOCK=2029-01-01T00:00:00Z").serve("tsa")
	u.ask(url, "", "Rejected", "time source is not available")
	if said := stop(); strings.Count(said, "clock has run backwards") != 1 {
		t.Errorf("the server said %q", said)
	}
}

// useTSA gets timestamps from e. They must be untrusted until the user adds
// roots for time, and independent then.
func (u user) useTSA(e tsa.Endpoint, roots []byte) {
	u.t.Helper()
	h := u.home()
	attester := must(tsa.Dial(h, []string{must(tsa.Remember(h, e))}))
	for _, want := range []evidence.State{evidence.Untrusted, evidence.Protected} {
		for _, hash := range []crypto.Hash{crypto.SHA256, crypto.SHA512} {
			token, err := attester.Attest(u.t.Context(), hash, make([]byte, hash.Size()))
			if err != nil {
				u.t.Fatal(err)
			}
			r := must(h.Verifier()).Attestation(token, time.Now())
			if r.State != want || !r.Intact || want == evidence.Protected && r.IndependentSince.IsZero() {
				u.t.Errorf("got %+v, want %s", r, want)
			}
			if _, err := h.Gather(u.t.Context(), must(token.Stamp()).Certificates); err != nil {
				u.t.Error(err)
			}
		}
		u.write("theirs.pem", roots)
		u.run("mopsfs trust add --for time theirs.pem")
	}
}

func TestClientAgainstServeTSA(t *testing.T) {
	operator := newUser(t)
	caURL, _ := operator.serve("ca")
	operator.run("mopsfs ca config --suite ml-dsa --url " + caURL)
	url, _ := operator.serve("tsa")
	newUser(t).useTSA(tsa.Endpoint{URL: url}, operator.run("mopsfs trust export"))
}

func TestClientAgainstOpenSSL(t *testing.T) {
	u := newUser(t)
	u.write("tsa.cnf", []byte(`[tsa]
default_tsa = ours
[ours]
serial = serial
signer_cert = tsa.pem
signer_key = tsa.key
signer_digest = sha256
ess_cert_id_alg = sha256
default_policy = 1.2.3.1
other_policies = 1.2.3.2
digests = sha256, sha512
clock_precision_digits = 3
[leaf]
extendedKeyUsage = critical, timeStamping
`))
	const newKey = " -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
	u.run("openssl req -x509 -subj /CN=root -keyout root.key -out root.pem" + newKey)
	u.run("openssl req -subj /CN=tsa -keyout tsa.key -out tsa.csr" + newKey)
	u.run("openssl x509 -req -in tsa.csr -CA root.pem -CAkey root.key -extfile tsa.cnf -extensions leaf -out tsa.pem")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		u.write("q.tsq", must(io.ReadAll(r.Body)))
		_, _ = w.Write(must(u.command("openssl ts -reply -config tsa.cnf -queryfile q.tsq").Output()))
	}))
	defer server.Close()
	u.useTSA(tsa.Endpoint{URL: server.URL, Policy: asn1.ObjectIdentifier{1, 2, 3, 2}}, u.read("root.pem"))

	h := u.home()
	url := must(tsa.Remember(h, tsa.Endpoint{URL: server.URL, Policy: asn1.ObjectIdentifier{1, 2, 3, 3}}))
	if _, err := must(tsa.Dial(h, []string{url})).Attest(t.Context(), crypto.SHA256, make([]byte, 32)); err == nil || !strings.Contains(err.Error(), "policy is not supported") {
		t.Errorf("an unknown policy: %v", err)
	}
}

// timestamp-server always offers its metrics on port 2112 of every interface.
// So it runs without a network, on a Unix socket that a loopback proxy serves.
func startSigstore(u user) (server *httptest.Server, chain []byte) {
	t := u.t
	const isolated = "unshare --map-root-user --net"
	cmd := u.command(isolated)
	cmd.Args = append(cmd.Args, tool(t, "timestamp-server"), "serve", "--scheme=unix", "--socket-path=socket", "--disable-ntp-monitoring")
	if out, err := u.command(isolated + " true").CombinedOutput(); err != nil {
		t.Skipf("timestamp-server needs a network namespace of its own: %s", out)
	}
	must(0, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite:  func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", r.In.Host },
		ErrorLog: log.New(io.Discard, "", 0),
		Transport: &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", filepath.Join(u.dir, "socket"))
		}},
	})
	t.Cleanup(proxy.Close)
	url := proxy.URL + sigstorePath
	chain, err := fetch(url+"/certchain", nil)
	for deadline := time.Now().Add(30 * time.Second); err != nil; chain, err = fetch(url+"/certchain", nil) {
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
		time.Sleep(50 * time.Millisecond)
	}
	return proxy, chain
}

const sigstorePath = "/api/v1/timestamp"

func TestClientAgainstSigstore(t *testing.T) {
	u := newUser(t)
	server, chain := startSigstore(u)
	u.useTSA(tsa.Endpoint{URL: server.URL + sigstorePath}, chain)
}
