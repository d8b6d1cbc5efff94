package test

import (
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/digitorus/timestamp"

	"mopsfs/test/internal/rig"
)

const xmlSignature = `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>
<Reference URI=""><Transforms><Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/></Transforms>
<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference>
</SignedInfo><SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>`

// newXMLSigners makes NAME.key and NAME.pem for each name.
func newXMLSigners(r *rig.Rig, names ...string) {
	rig.Tool(r.T, "xmlsec1")
	r.Sh(`for n; do openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$n" -keyout $n.key -out $n.pem; done`, names...)
}

// signXML has xmlsec1 write the file, with a signature at the end of its root.
func signXML(r *rig.Rig, file, signer, xml string) {
	end := strings.LastIndex(xml, "</")
	r.Write("template.xml", xml[:end]+xmlSignature+xml[end:])
	r.Sh(`xmlsec1 --sign --privkey-pem "$1.key,$1.pem" --output "$2" template.xml`, signer, file)
}

func trustedList(territory string, number int, issued time.Time, pointers, services string) string {
	kind := map[bool]string{true: "EUlistofthelists", false: "EUgeneric"}[territory == "EU"]
	return fmt.Sprintf(`<TrustServiceStatusList xmlns="http://uri.etsi.org/02231/v2#"><SchemeInformation>
<TSLVersionIdentifier>6</TSLVersionIdentifier><TSLSequenceNumber>%d</TSLSequenceNumber>
<TSLType>http://uri.etsi.org/TrstSvc/TrustedList/TSLType/%s</TSLType><SchemeTerritory>%s</SchemeTerritory>
<PointersToOtherTSL>%s</PointersToOtherTSL><ListIssueDateTime>%s</ListIssueDateTime><NextUpdate><dateTime>%s</dateTime></NextUpdate>
</SchemeInformation><TrustServiceProviderList><TrustServiceProvider><TSPServices>%s</TSPServices></TrustServiceProvider>
</TrustServiceProviderList></TrustServiceStatusList>`,
		number, kind, territory, pointers, issued.Format(time.RFC3339), issued.AddDate(0, 6, 0).Format(time.RFC3339), services)
}

func digitalID(r *rig.Rig, file string) string {
	return "<ServiceDigitalIdentity><DigitalId><X509Certificate>" + r.Sh(`openssl x509 -in "$1" -outform der | base64`, file) +
		"</X509Certificate></DigitalId></ServiceDigitalIdentity>"
}

func TestQualifiedTimestamps(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	newXMLSigners(r, "eu", "ee")
	r.Sh("mkdir www store store/d; echo a >store/d/a")
	site := httptest.NewServer(http.FileServer(http.Dir(r.Path("www"))))
	defer site.Close()
	tsa, _ := r.As("authority").Serve("tsa", "127.0.0.1:0")
	r.Sh("openssl ts -query -data eu.pem -sha256 -cert -out q.tsq")
	reply, err := http.Post(tsa, "application/timestamp-query", strings.NewReader(r.Read("q.tsq")))
	r.Check(err)
	defer func() { _ = reply.Body.Close() }()
	for _, c := range rig.Must(timestamp.ParseResponse(rig.Must(io.ReadAll(reply.Body)))).Certificates {
		if !c.IsCA {
			r.Write("tsa.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})))
		}
	}

	now := time.Now().UTC()
	pointer := func(territory, signer string) string {
		return "<OtherTSLPointer><ServiceDigitalIdentities>" + digitalID(r, signer+".pem") + "</ServiceDigitalIdentities><TSLLocation>" + site.URL + "/" + signer +
			".xml</TSLLocation><AdditionalInformation><OtherInformation><SchemeTerritory>" + territory + "</SchemeTerritory></OtherInformation></AdditionalInformation></OtherTSLPointer>"
	}
	national := func(number int, status string) string {
		return trustedList("EE", number, now, "", `<TSPService><ServiceInformation><ServiceTypeIdentifier>http://uri.etsi.org/TrstSvc/Svctype/TSA/QTST</ServiceTypeIdentifier>
<ServiceName><Name xml:lang="en">Time &lt;b&gt;</Name></ServiceName>`+digitalID(r, "tsa.pem")+`<ServiceStatus>http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/`+status+
			`</ServiceStatus><StatusStartingTime>2020-01-01T00:00:00Z</StatusStartingTime></ServiceInformation></TSPService>`)
	}
	update := func(flags ...string) rig.Result {
		return r.Run(append([]string{"trust", "lists", "update", "--lotl", site.URL + "/eu.xml"}, flags...)...)
	}
	update("--signer", "eu.pem").Want(2, "no list was taken", "HTTP status 404")
	signXML(r, "www/eu.xml", "eu", trustedList("EU", 1, now, pointer("EU", "eu")+pointer("EE", "ee"), ""))
	update().Want(2, "not among the first signers")
	signXML(r, "www/ee.xml", "eu", national(1, "granted"))
	update("--signer", "eu.pem").Want(3, "added EU no. 1", "is not named for EE")
	signXML(r, "late.xml", "ee", trustedList("EE", 1, now.AddDate(1, 0, 0), "", ""))
	r.Run("trust", "lists", "add", "late.xml").Want(2, "had expired when it was issued")
	signXML(r, "www/ee.xml", "ee", national(1, "granted"))
	update().Want(0, "added EE no. 1")

	r.OK("protect", "store", "--tsa", tsa)
	r.Sh("mkdir store/d/e; echo b >store/d/e/b; mopsfs protect store; mopsfs export store/d -o d.mops.zip")
	for _, path := range []string{"store/d/a", "store/d", "d.mops.zip"} {
		r.Run("verify", "--require", "qualified,independent", "--json", path).Want(0, `"qualified":true`, `"list":"EE no. 1 of `)
	}
	r.Run("verify", "store/d/a", "--report", "a.html").Want(0, `qualified: by "Time <b>" in trusted list EE no. 1`)
	r.Try("cat a.html").Want(0, "Qualified timestamp", "Time &lt;b&gt;", "EE no. 1")
	r.Sh("echo c >store/d/c; mopsfs protect store --tsa local; mopsfs export store/d/a store/d/c -o mixed.mops.zip")
	r.Run("verify", "--require", "qualified", "mixed.mops.zip").Want(3, "--require qualified is not met")

	signXML(r, "two.xml", "ee", national(2, "withdrawn"))
	r.OK("trust", "lists", "add", "two.xml")
	r.Run("trust", "lists", "add", "www/ee.xml").Want(2, "never replaces")
	update().Want(3, "never replaces")
	r.Run("verify", "--json", "d.mops.zip").Want(3, `"qualified":false`, "as qualified on")
	r.Run("trust", "lists", "show").Want(0, "EE    2")
	r.Sh("echo damaged >home/lists.json; mopsfs trust lists remove")
	r.Run("trust", "lists", "show").Want(0, "no trusted lists")
}

func TestSignedCatalogue(t *testing.T) {
	t.Parallel()
	catalogue, err := os.ReadFile(filepath.Join("..", "..", "shared", "policies", "dss-crypto-suite.xml"))
	if err != nil {
		t.Skip(err)
	}
	r := rig.New(t)
	newXMLSigners(r, "office", "other")
	r.Write("plain.xml", string(catalogue))
	signXML(r, "signed.xml", "office", string(catalogue))
	signXML(r, "other.xml", "other", string(catalogue))
	pin := "#sha256:" + r.Sh("openssl pkey -in office.key -pubout -outform der | sha256sum")[:64]
	r.Sh("mkdir store; echo a >store/a; mopsfs protect store; sed s/2029-01-01/2099-01-01/ signed.xml >changed.xml")
	verify := func(policy string) rig.Result { return r.Run("verify", "--policy", policy, "store/a") }
	verify("signed.xml").Want(0, `"office" signed it`, pin)
	rig.Equal(t, "the warnings", verify("signed.xml"+pin).Want(0).Err, "")
	verify("changed.xml").Want(2, "changed after it was signed")
	verify("other.xml"+pin).Want(2, "not with the pinned one")
	verify("plain.xml"+pin).Want(2, "not a signed XML catalogue")
	r.Run("serve", "info", "--listen", "127.0.0.1:0", "--policy", "changed.xml").Want(2, "changed after it was signed")
}
