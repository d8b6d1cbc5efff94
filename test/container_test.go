package test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// checkManifests reads a container with Python, as another tool would.
const checkManifests = `
import base64, hashlib, sys, urllib.parse, zipfile, xml.etree.ElementTree as tree
z = zipfile.ZipFile(sys.argv[1])
first = z.infolist()[0]
assert (first.filename, first.compress_type, first.extra) == ("mimetype", zipfile.ZIP_STORED, b"")
for name in z.namelist():
    if "Manifest" in name:
        record, *files = tree.fromstring(z.read(name))
        z.getinfo(record.get("URI"))
        for f in files:
            path = urllib.parse.unquote_plus(f.get("URI"))
            assert hashlib.sha256(z.read(path)).digest() == base64.b64decode(f[1].text)
            print(path)
`

func TestContainerOutAndIn(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "python3")
	r := rig.Mounted(t)
	r.Save("d/a + ü.txt", "a")
	r.Sh("mkdir m/d/e; head -c 5000000 /dev/zero >m/d/e/large; mopsfs sync m; mopsfs renew m --hash sha384; mopsfs trust export >roots.pem")
	r.Run("export", "m/d", "-o", "d.asice").Want(0, "wrote d.asice")
	rig.Equal(t, "what the manifests list", r.Sh(`python3 -c "$1" d.asice`, checkManifests), "a + ü.txt\n.mops/a + ü.txt.p7s\ne/large\ne/.mops/large.p7s\n")
	r.Run("verify", "d.asice", "--report", "d.html").Want(0, "scheme: rfc4998", "completeness are not proved")
	r.Run("verify", "--require", "complete", "d.asice").Want(3)

	other, before := r.As("other"), r.Status("m/d/e/large")
	other.Sh("mkdir theirs; mopsfs protect theirs")
	other.Run("import", "d.asice", "theirs").Want(3, "nothing was imported")
	other.OK("import", "--trust", "roots.pem", "d.asice", "theirs")
	after := other.Status("theirs/e/large")
	if after.State != evidence.Protected || !after.Since.Equal(before.Since) || after.SignerID != before.SignerID {
		t.Errorf("it was %+v, and is imported as %+v", before, after)
	}

	r.Sh("cp d.asice m/; mopsfs sync m; head -c 1000 d.asice >cut.asice; mkdir x; cd x; unzip -q ../d.asice; echo b >'a + ü.txt'; zip -qr ../changed.asice .")
	r.Run("verify", "m/d.asice").Want(0, "origin: saved through the mount")
	r.Run("verify", "cut.asice").Refused("ZIP file")
	r.Run("verify", "changed.asice").Want(1, "tampered: changed.asice/a + ü.txt")
	r.Run("import", "changed.asice", "m").Want(1, "nothing was imported")
	r.OK("migrate", "m/d/e/large", "--to", "naw")
	r.Run("export", "m/d", "-o", "naw.asice").Refused(".mops.zip bundle")
	r.Sh("test ! -e naw.asice")
}

func TestImportOfAnotherToolsContainer(t *testing.T) {
	t.Parallel()
	shared := rig.Must(filepath.Abs("../../shared/asic"))
	if _, err := os.Stat(shared); err != nil {
		t.Skip(err)
	}
	r := rig.New(t)
	r.Sh(`mkdir store; mopsfs protect store; unzip -p "$1/tst-s-three.asics" META-INF/timestamp.tst | openssl pkcs7 -inform der -print_certs >tsa.pem`, shared)
	r.Run("import", shared+"/xades-s.asics", "store").Want(3, "no timestamp or evidence record")
	r.Run("import", shared+"/tst-s-bad-renewal.asics", "store").Want(1, "nothing was imported")
	r.OK("import", shared+"/tst-s-three.asics", "store")
	stamped := time.Date(2024, 7, 5, 8, 42, 57, 0, time.UTC)
	if st := r.Status("store/test.txt"); !st.FirstAttested.Equal(stamped) || st.Since.Equal(stamped) {
		t.Errorf("with its TSA unknown: %+v", st)
	}
	r.Sh("mopsfs trust add --for time tsa.pem; mopsfs renew store --hash sha512; mopsfs export store/test.txt -o again.asice")
	for _, path := range []string{"store/test.txt", "again.asice"} {
		if st := rig.Lines[status.Status](t, r.OK("verify", "--json", path))[0]; !st.IndependentSince.Equal(stamped) {
			t.Errorf("%s: %+v", path, st)
		}
	}
}
