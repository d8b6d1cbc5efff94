package test

import (
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

// checkSignedContainer holds a container to what EN 319 162-1 and EN 319 132-1 ask of
// its form, and prints the names of the files that it signs.
const checkSignedContainer = `
import sys, zipfile, urllib.parse, xml.etree.ElementTree as tree
kind = "application/vnd.etsi.asic-e+zip"
assert open(sys.argv[1], "rb").read()[30:69] == b"mimetype" + kind.encode()
z = zipfile.ZipFile(sys.argv[1])
assert z.testzip() is None and z.infolist()[0].compress_type == zipfile.ZIP_STORED
m = "{urn:oasis:names:tc:opendocument:xmlns:manifest:1.0}"
types = {e.get(m + "full-path"): e.get(m + "media-type") for e in tree.fromstring(z.read("META-INF/manifest.xml"))}
assert types.pop("/") == kind
s = tree.fromstring(z.read("META-INF/signatures0.xml"))
assert s.tag == "{http://uri.etsi.org/02918/v1.2.1#}XAdESSignatures"
assert s.find(".//{*}QualifyingProperties").get("Target") == "#" + s[0].get("Id")
assert s.find(".//{*}SigningCertificateV2/{*}Cert/{*}CertDigest") is not None and s.find(".//{*}SigningTime").text.endswith("Z")
formats = {e.get("ObjectReference"): e.find("{*}MimeType").text for e in s.findall(".//{*}DataObjectFormat")}
for r in s.findall(".//{*}Reference"):
    if r.get("Type") != "http://uri.etsi.org/01903#SignedProperties":
        name = urllib.parse.unquote(r.get("URI"))
        assert r.get("URI").isascii() and " " not in r.get("URI") and types.pop(name) == formats["#" + r.get("Id")]
        print(name)
assert not types
`

// xmlsecVerify takes a container and the root of its signer.
const xmlsecVerify = `rm -rf x; unzip -q "$1" -d x; cd x; xmlsec1 --verify --trusted-pem "../$2" --id-attr:Id SignedProperties META-INF/signatures0.xml`

func TestSignAsXAdES(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "xmlsec1")
	r := rig.New(t).With("MOPSFS_KEY_PASSWORD=sesame")
	const odd = "a + ü & #1 50%.pdf"
	r.Write(odd, "one")
	r.Sh(`head -c 5000000 /dev/urandom >large`)
	key := func(kind string) {
		r.Sh(`rm -f *.asice; openssl req -x509 -newkey $1 -nodes -keyout key.pem -out cert.pem -subj /CN=Ada -days 9 2>/dev/null
			openssl pkcs12 -export -inkey key.pem -in cert.pem -out k.p12 -passout pass:sesame`, kind)
	}
	for _, kind := range []string{"rsa:2048", "ec -pkeyopt ec_paramgen_curve:P-256", "ec -pkeyopt ec_paramgen_curve:P-521"} {
		key(kind)
		r.OK("sign", "--format", "xades", "--key", "k.p12", odd, "large", "-o", "both.asice")
		rig.Equal(t, "the signed files", r.Sh(`python3 -c "$1" both.asice`, checkSignedContainer), odd+"\nlarge\n")
		r.Sh(xmlsecVerify, "both.asice", "cert.pem")
		r.Run("verify", "--signatures", "--json", "--trust", "cert.pem", "both.asice").Want(3, `"signer":"Ada"`, `"covers_all":true`, `"state":"pending"`)
	}
	r.Run("sign", "--format", "xades", "--key", "k.p12", "large").Want(0, "large.asice")
	r.Run("sign", "--format", "xades", "--key", "k.p12", "large").Refused("exists already")
	r.Run("sign", "--format", "pades", "--key", "k.p12", "large").Refused("cms or xades")
	r.Run("sign", "--format", "xades", "--key", "k.p12", "large", "-o", "x.mops.zip").Refused("does not end in .asice")
	r.Run("sign", "--key", "k.p12", "large", "-o", "x.asice").Refused("--format xades")
	key("ed25519")
	r.Run("sign", "--format", "xades", "--key", "k.p12", "large").Refused("RSA or ECDSA")
	r.Sh("test ! -e large.asice")
}

func TestImportOfASignedContainer(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	ada := r.As("ada")
	ada.Sh(`echo one >"a ü.txt"; echo two >b; echo sesame >pw; mopsfs ca issue Ada -o k.p12 --password-file pw; mopsfs trust export >roots.pem
		mopsfs sign --format xades --key k.p12 --password-file pw "a ü.txt" b -o deal.asice`)
	r.Sh(`mkdir store x; mopsfs protect store; cp deal.asice more.asice; zip -q more.asice pw; cp deal.asice changed.asice; cd x; echo 2 >b; zip -q ../changed.asice b`)
	r.Run("import", "deal.asice", "store").Want(3, "nothing was imported", "no good signature")
	r.OK("trust", "add", "--for", "signing", "roots.pem")
	r.Run("import", "changed.asice", "store").Want(1, "nothing was imported")
	r.Run("import", "more.asice", "store").Want(3, `does not cover "pw"`)
	rig.Equal(t, "the store", r.Sh("ls store"), "")

	r.OK("import", "deal.asice", "store")
	r.Sh(`cmp "a ü.txt" "store/a ü.txt"; cmp b store/b; cmp deal.asice store/deal.asice`)
	r.OK("verify", "store")
	if st := r.Status("store/b"); strings.Contains(st.Signer, "Ada") {
		t.Errorf("its record has no signature by Ada, and it says %+v", st)
	}
	out := r.Run("verify", "--signatures", "--json", "store/deal.asice")
	out.Want(out.Code, `"signer":"Ada"`, `"covers_all":true`)
}
