package services

import (
	"bytes"
	"crypto"
	"fmt"
	"strings"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
)

func TestIssueAndRevoke(t *testing.T) {
	u := newUser(t)
	url, _ := u.serve("ca")
	u.refuse("mopsfs ca config --url ca.example.org", "URL")
	u.run("mopsfs ca config --url "+url, "suite: auto", strings.TrimSuffix(url, "/"))
	u.refuse("mopsfs ca issue Ada -o ada.p12", "MOPSFS_KEY_PASSWORD")
	u.write("password", []byte("\ufeffsesame\r\n"))
	u.refuse("mopsfs ca issue Ada -o ada.p12 --password-file password --suite dsa", "no suite")
	u.run("mopsfs ca issue Ada -o ada.p12 --password-file password", "user", "Ada")
	u.refuse("mopsfs ca issue Ada -o ada.p12 --password-file password", "exists")

	u.write("roots.pem", must(fetch(url, nil)))
	u.run("openssl pkcs12 -in ada.p12 -passin pass:sesame -nodes -out all.pem")
	for _, form := range []string{"", "-legacy"} {
		u.run("openssl pkcs12 -export -in all.pem -certfile roots.pem -passout pass:other -out again.p12 " + form)
		if s, err := ca.ReadPKCS12(u.read("again.p12"), "other"); err != nil || len(s.Chain) != 2 {
			t.Errorf("as OpenSSL writes it %s: %d certificates, %v", form, len(s.Chain), err)
		}
	}

	signer := must(ca.ReadPKCS12(u.read("ada.p12"), "sesame"))
	const verify = "openssl verify -CAfile roots.pem -untrusted all.pem -crl_check -crl_download all.pem"
	u.run(verify, "OK")
	u.refuse("mopsfs ca revoke tsa", "ca list")
	u.run(fmt.Sprintf("mopsfs ca revoke %X --reason superseded", signer.Chain[0].SerialNumber), "revoked as of", "superseded")
	if out, err := u.command(verify).CombinedOutput(); err == nil || !bytes.Contains(out, []byte("certificate revoked")) {
		t.Errorf("OpenSSL after the revocation: %s", out)
	}
	if _, err := fetch(url+"ca.json", nil); err == nil {
		t.Error("the CA serves its home")
	}
}

func TestOpenSSLAcceptsSignatures(t *testing.T) {
	for _, suite := range []string{"ecdsa-p256", "rsa-2048"} {
		u := newUser(t)
		u.run("mopsfs ca config --policy lenstra --suite " + suite)
		u.write("deed", []byte("line\n"))
		digest := must(evidence.Bytes(u.read("deed")).Digests(crypto.SHA256))[crypto.SHA256]
		u.write("deed.p7s", must(must(u.home().Signer(crypto.SHA256)).Sign(crypto.SHA256, digest, time.Now())))
		u.write("roots.pem", u.run("mopsfs trust export"))
		u.run("openssl cms -verify -binary -inform DER -in deed.p7s -content deed -CAfile roots.pem", "successful")
		u.run("mopsfs ca revoke signer --since 2020-01-01", "revoked as of 2020-01-01T00:00:00Z (key-compromise)")
	}
}

func TestServeInfo(t *testing.T) {
	keeper, client := newUser(t), newUser(t)
	url, stop := keeper.serve("info --policy lenstra")
	client.run("mopsfs ca config --policy " + url)
	stop()
	client.run("mopsfs ca config --policy "+url, "warning")
	newUser(t).refuse("mopsfs ca config --policy "+url, "127.0.0.1")

	pin := func(url string, _ func() string) string { return strings.Split(url, "#")[1] }
	if first := pin(url, nil); pin(keeper.serve("info --policy lenstra")) != first || pin(keeper.serve("info")) == first {
		t.Error("want the same key for the same policy, and another for another")
	}
}
