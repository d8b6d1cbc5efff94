package test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/test/internal/rig"
)

func TestImportKeepsTheOldDate(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "openssl")
	r := rig.New(t)
	url, stop := in(r, 2040).As("tsa-home").Serve("tsa", "127.0.0.1:0")
	r.Sh("echo deed > deed.txt; echo other > other.txt; openssl ts -query -data deed.txt -cert -out query")
	r.Write("deed.tsr", fetch(r, url, "application/timestamp-query", r.Read("query")))
	stop()
	in(r, 2040).As("tsa-home").Sh("mopsfs trust export > tsa.pem")

	now := in(r, 2045)
	now.Mount()
	now.Run("import", "--record", "deed.tsr", "deed.txt", "other.txt", "m").Want(1, "nothing was imported", "other.txt")
	rig.Equal(t, "after a refusal", now.Sh("ls -A m; ls store/.mops/staging"), "")
	now.Run("import", "--record", "deed.tsr", "--trust", "tsa.pem", "deed.txt", "m").Want(0, "since: 2040", "origin: imported")
	now.Run("import", "--record", "deed.tsr", "deed.txt", "m").Want(2, "exists")
	now.Sh("mv m/deed.txt m/moved.txt; mopsfs unmount m")
	wantEvents(now, "store/deed.txt", "added imported", "removed renamed")

	// By now the old timestamp on its own has long lapsed.
	for _, year := range []int{2051, 2057} {
		in(r, year).OK("renew", "store", "--hash", "sha384")
	}
	in(r, 2060).Run("verify", "--record", "deed.tsr", "deed.txt").Want(3, "expired")
	wantSince(in(r, 2060), "store/moved.txt", 2040, "")
}

func TestImportFromTheCorpus(t *testing.T) {
	t.Parallel()
	corpus := rig.Must(filepath.Abs("../../shared/corpus"))
	if _, err := os.Stat(corpus); err != nil {
		t.Skip("the corpus is not at ../shared/corpus")
	}
	r := rig.New(t)
	r.Sh("mkdir store; mopsfs protect store")
	r.Sh(`cd "$1"/ers-group-both-renewals; mopsfs import --record record.ers ER-2Chains3ATS[12].bin "$2"
		cd ../xml-group-ecdsa-both-renewals; mopsfs import --record record.xml test.txt test.zip "$2"`, corpus, r.Path("store"))
	r.Try(`cd "$1"/ers-bad-hash-renewal; mopsfs import --record record.ers data.bin "$2"`, corpus, r.Path("store")).Want(1, "nothing was imported")
	r.Sh("mopsfs renew store --hash sha384; mopsfs fsck store")
	rig.Equal(t, "the date by a public authority", r.Status("store/test.txt").IndependentSince.Year(), 2023)
	r.OK("trust", "remove", "belgium")
	// Their TSAs are not trusted here, so the old date is shown and not vouched for.
	for path, first := range map[string]string{"store/ER-2Chains3ATS2.bin": "2017-02-10T14:07:52.5Z", "store/test.txt": "2023-11-07T15:45:48Z"} {
		st := r.Status(path)
		if st.State != evidence.Protected || st.FirstAttested.Format(time.RFC3339Nano) != first || !st.Since.After(st.FirstAttested) || st.Reason == "" {
			t.Errorf("%s", st.Text())
		}
	}
}
