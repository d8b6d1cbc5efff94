package evidence_test

import (
	"strings"
	"testing"

	"mopsfs/evidence"
)

func TestSmallXMLCannotTakeMuchMemory(t *testing.T) {
	const start, end = `<EvidenceRecord xmlns="urn:mopsfs:evidence" version="1">`, `<Attestation id="a"/></EvidenceRecord>`
	for want, body := range map[string]string{
		"cap of 1 MiB in one tag": `<Document x=">"` + strings.Repeat(` xmlns:a="a"`, 100_000) + `/>`,
		"cap on memory": strings.Repeat(`<Document structure="as"><Signature/><Chain hash="sha256" tail="t"><Digest/></Chain></Document>`, 1000) +
			`<Tail id="t">` + strings.Repeat(`<Step attestation="a"/>`, 1000) + `</Tail>`,
	} {
		wantError(t, errorOf(evidence.ParseXML([]byte(start+body+end))), want)
	}
}

func TestHugeTokenIsRefusedBeforeItIsRead(t *testing.T) {
	const start = `<EvidenceRecord xmlns="urn:mopsfs:evidence" version="1">`
	file := make([]byte, 97<<20)
	for i := range file {
		file[i] = ' '
	}
	for _, c := range []struct{ opening, want string }{
		{"", "96 MiB in one text"},
		{"<![CDATA[<a>", "96 MiB in one text"},
		{"<!-- <a> <b>  ", "96 MiB in one comment"},
	} {
		copy(file, start+c.opening)
		if !evidence.IsXML(file) {
			t.Errorf("with %q it is not taken for a record", c.opening)
		}
		wantError(t, errorOf(evidence.ParseXML(file)), c.want)
	}
}
