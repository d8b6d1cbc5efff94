package trustlist

import (
	"encoding/json"
	"encoding/pem"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence/internal/corpus"
	"mopsfs/info"
)

func day(y int, m time.Month, d int) time.Time { return time.Date(y, m, d, 0, 0, 0, 0, time.UTC) }

func TestRealLists(t *testing.T) {
	rows := corpus.Table("trusted-lists")
	if rows == nil || testing.Short() {
		t.Skip("it takes the EU's lists, and a few seconds")
	}
	read := map[string]*List{}
	for _, row := range rows {
		if row["kind"] != "list" {
			continue
		}
		l, err := Parse(corpus.Files(t, "trusted-lists", row["file"], "")[0], info.Default(), day(2026, 6, 16))
		if (err == nil) != (row["expect"] == "valid") {
			t.Fatalf("%s: %v", row["case"], err)
		} else if err != nil {
			continue
		}
		read[row["file"]] = l
		for _, want := range []string{l.Territory + " number ", "issued " + l.Issued.Format(time.RFC3339), "next update " + l.NextUpdate.Format(time.RFC3339), "signer " + l.SignerName} {
			if !strings.Contains(row["notes"], want) {
				t.Errorf("%s: %q is not in %q", row["case"], want, row["notes"])
			}
		}
		if !slices.Contains(signersIn(t, row["by"], read, l.Territory), l.Signer) {
			t.Errorf("%s: %s does not name its signer", row["case"], row["by"])
		}
	}
	old, current := read["2025/eu-lotl.xml"], read["2026/eu-lotl.xml"]
	if len(old.Pivots) != 4 || !strings.HasSuffix(old.Pivots[0], "282.xml") || len(current.Pivots) != 0 || len(current.EarlierPivots) != 5 {
		t.Errorf("the pivots are %q, then %q and %q", old.Pivots, current.Pivots, current.EarlierPivots)
	}
	if len(current.Pointers) != 32 || len(read["2025/HU.xml"].Services) != 183 {
		t.Errorf("there are %d pointers and %d services", len(current.Pointers), len(read["2025/HU.xml"].Services))
	}
}

func signersIn(t *testing.T, file string, read map[string]*List, territory string) (signers []Signer) {
	if list := read[file]; list != nil {
		return list.Pointers[slices.IndexFunc(list.Pointers, func(p Pointer) bool { return p.Territory == territory })].Signers
	}
	for block, rest := pem.Decode(corpus.Files(t, "trusted-lists", file, "")[0]); block != nil; block, rest = pem.Decode(rest) {
		signers = append(signers, SignerOf(block.Bytes))
	}
	return signers
}

func status(element, kind, status, since, extension string) string {
	return "<" + element + "><ServiceTypeIdentifier>" + kind + `</ServiceTypeIdentifier><ServiceName><Name xml:lang="et">Aeg</Name><Name xml:lang="en">
		Our  time</Name></ServiceName><ServiceDigitalIdentity><DigitalId><X509Certificate>AQID</X509Certificate></DigitalId></ServiceDigitalIdentity>
		<ServiceStatus> ` + status + " </ServiceStatus><StatusStartingTime>" + since + "</StatusStartingTime><ServiceInformationExtensions>" + extension +
		"</ServiceInformationExtensions></" + element + ">"
}

var national = `<TrustServiceStatusList xmlns="` + namespace + `"><SchemeInformation><TSLVersionIdentifier>6</TSLVersionIdentifier>
	<TSLSequenceNumber>7</TSLSequenceNumber><TSLType>` + typeNational + `</TSLType><SchemeTerritory>EE</SchemeTerritory>
	<ListIssueDateTime>2025-01-01T00:00:00Z</ListIssueDateTime><NextUpdate/></SchemeInformation>
	<TrustServiceProviderList><TrustServiceProvider><TSPServices><TSPService>` +
	status("ServiceInformation", typeQTST, statusGranted, "2024-01-01T02:00:00+02:00", `<Extension Critical="true"><TakenOverBy/></Extension>`) + "<ServiceHistory>" +
	status("ServiceHistoryInstance", typeQTST, statusGranted, "2020-01-01T00:00:00Z", "") +
	status("ServiceHistoryInstance", typeQTST, "withdrawn", "2020-01-01T00:00:00Z", "") +
	status("ServiceHistoryInstance", typeQTST, statusGranted, "2023-01-01T00:00:00Z", `<Extension Critical="1"><Novel/></Extension>`) +
	status("ServiceHistoryInstance", typeQTST+"x", statusGranted, "2022-01-01T00:00:00Z", "") +
	status("ServiceHistoryInstance", typeQTST, "withdrawn", "2021-01-01T00:00:00Z", "") +
	"</ServiceHistory></TSPService><TSPService>" + status("ServiceInformation", "another type", statusGranted, "never", "") +
	"</TSPService></TSPServices></TrustServiceProvider></TrustServiceProviderList></TrustServiceStatusList>"

func TestHistory(t *testing.T) {
	l, err := read([]byte(national))
	if err != nil || len(l.Services) != 1 || l.Services[0].Name != "Our time" {
		t.Fatalf("got %+v (%v)", l, err)
	}
	for year, want := range map[int]bool{2019: false, 2020: true, 2021: false, 2022: false, 2023: false, 2024: true} {
		if got, begun := l.Services[0].At(day(year, 1, 1)); got.Qualified != want || begun != (year > 2019) {
			t.Errorf("in %d: got %+v, %t", year, got, begun)
		}
	}
	if !l.Until().Equal(day(2025, 1, 1)) || l.Overdue(day(2030, 1, 1)) {
		t.Errorf("a closed list speaks until %v", l.Until())
	}
}

func TestAWithdrawalThatReachesBack(t *testing.T) {
	withdrawn := strings.NewReplacer(statusGranted+" </ServiceStatus><StatusStartingTime>2024-01-01T02", "withdrawn</ServiceStatus><StatusStartingTime>2021-06-01T02",
		"<Novel/>", "<TakenOverBy/>").Replace(national) // which leaves a grant of 2023 in the history
	l, err := read([]byte(withdrawn))
	if err != nil {
		t.Fatal(err)
	}
	for year, want := range map[int]bool{2020: true, 2023: false, 2024: false} {
		if got, _ := l.Services[0].At(day(year, 6, 1)); got.Qualified != want {
			t.Errorf("in %d: got %+v", year, got)
		}
	}
}

// Hungary lists such services, under an issuer that it lists as qualified.
func TestAServiceThatIsNotQualifiedIsKept(t *testing.T) {
	l, err := read([]byte(strings.ReplaceAll(national, typeQTST, typeTSA)))
	if err != nil || len(l.Services) != 1 {
		t.Fatalf("got %+v (%v)", l, err)
	}
	if got, begun := l.Services[0].At(day(2024, 6, 1)); got.Qualified || !begun {
		t.Errorf("got %+v, %t", got, begun)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ old, with, want string }{
		{namespace, "urn:other", "not a trusted list"},
		{">6<", ">4<", "version 4"},
		{">7<", "><", "sequence number"},
		{">EE<", ">EU<", "not that of an EU list for EU"},
		{">EE<", ">../x<", "not a country code"},
		{"EUgeneric", "CHlist", "not that of an EU list"},
		{"2025-01-01T", "1.1.2025 ", "not a time"},
		{"2021-01-01T", "", "not a time"},
		{"<NextUpdate/>", `<SchemeExtensions><Extension Critical="true"/></SchemeExtensions>`, "critical extension"},
	} {
		if _, err := read([]byte(strings.Replace(national, c.old, c.with, 1))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.with, err, c.want)
		}
	}
	if _, err := Parse(make([]byte, MaxSize+1), info.Default(), time.Time{}); err == nil || !strings.Contains(err.Error(), "cap of 32 MiB") {
		t.Errorf("got %v", err)
	}
}

// FuzzTrustedList starts behind the signature, which no mutation would get past.
func FuzzTrustedList(f *testing.F) {
	f.Add([]byte(national))
	f.Add([]byte(strings.NewReplacer(">EE<", ">EU<", typeNational, typeListOfLists, "<NextUpdate/>", `<NextUpdate><dateTime>2025-06-01T00:00:00Z</dateTime></NextUpdate>
		<SchemeInformationURI><URI>b.xml</URI><URI>journal</URI><URI>a.xml</URI></SchemeInformationURI><PointersToOtherTSL><OtherTSLPointer>
		<ServiceDigitalIdentities><ServiceDigitalIdentity><DigitalId><X509Certificate>AQID</X509Certificate></DigitalId></ServiceDigitalIdentity></ServiceDigitalIdentities>
		<TSLLocation>ee.xml</TSLLocation><AdditionalInformation><OtherInformation><SchemeTerritory>EE</SchemeTerritory></OtherInformation></AdditionalInformation>
		</OtherTSLPointer></PointersToOtherTSL>`).Replace(national)))
	f.Fuzz(func(t *testing.T, b []byte) {
		l, err := read(b)
		if err != nil {
			return
		}
		kept := new(List)
		stored, err := json.Marshal(l)
		if err != nil || json.Unmarshal(stored, kept) != nil {
			t.Fatalf("%+v cannot be stored: %v", l, err)
		}
		if !reflect.DeepEqual(l, kept) {
			t.Fatalf("%#v comes back from storage as %#v", l, kept)
		}
	})
}
