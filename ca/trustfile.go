package ca

import (
	"crypto/x509"
	"slices"
	"strings"

	"mopsfs/ca/internal/pkifile"
	"mopsfs/evidence"
	"mopsfs/evidence/witnessed"
	"mopsfs/info/text"
)

// timestampsOnly, with a fingerprint after it, marks a root in a file of trust. A
// mark can only lessen what the root is trusted for, and other tools pass it over.
const timestampsOnly = "For timestamps only:"

// markedRoots tells by their IDs which certificates of a file are for timestamps only.
// One that is also there without a mark, as where files were joined, is not.
func markedRoots(b []byte) map[string]bool {
	decoded, err := text.Decode(b)
	if err != nil {
		decoded = b
	}
	words := strings.Join(strings.Fields(string(decoded)), " ") // a mailer may have broken the line
	if !strings.Contains(words, timestampsOnly) {
		return nil
	}
	file, _ := pkifile.Parse(b) // the caller has the error
	marked, copies := map[string]bool{}, map[string]int{}
	for _, c := range file.Certificates {
		id := evidence.RootID(c)
		copies[id]++
		marked[id] = strings.Count(words, timestampsOnly+" "+evidence.Fingerprint(id)) >= copies[id]
	}
	return marked
}

// ExtendTrust adds to t what a file of trust holds: the policy of a log, or
// else what [ReadTrust] finds. A root that [Home.Export] has marked as a TSA's goes
// to t.Dates. It writes into none of the lists that t had.
func ExtendTrust(t *evidence.Trust, b []byte) error {
	if witnessed.IsPolicy(b) {
		policy, err := witnessed.ParsePolicy(b)
		if err == nil {
			t.Logs = append(slices.Clip(t.Logs), policy.Bytes())
		}
		return err
	}
	roots, known, err := ReadTrust(b)
	marked := markedRoots(b)
	for _, root := range roots {
		list := &t.Roots
		if marked[evidence.RootID(root)] {
			list = &t.Dates
		}
		*list = append(slices.Clip(*list), root)
	}
	t.Known = evidence.VerificationData{
		Certificates: slices.Concat(t.Known.Certificates, known.Certificates),
		CRLs:         slices.Concat(t.Known.CRLs, known.CRLs),
		OCSP:         slices.Concat(t.Known.OCSP, known.OCSP),
	}
	return err
}

// ReadTrust reads certificates, CRLs and OCSP answers from PEM, DER, base64 or
// PKCS #7. PEM may have been through an editor or a mailer: re-encoded, indented,
// with text around it. An item that cannot be read is an error.
//
// A certificate is a root unless another in b issued it. So a whole chain may
// be given, and revoking its intermediate still has an effect.
func ReadTrust(b []byte) (roots []*x509.Certificate, known evidence.VerificationData, err error) {
	file, err := pkifile.Parse(b)
	if err != nil {
		return nil, known, err
	}
	for _, c := range file.Certificates {
		if pkifile.SelfSigned(c) || pkifile.Issuer(c, file.Certificates) == nil {
			if !slices.ContainsFunc(roots, c.Equal) {
				roots = append(roots, c)
			}
		} else {
			known.Certificates = append(known.Certificates, c.Raw)
		}
	}
	known.CRLs, known.OCSP = file.CRLs, file.OCSP
	return roots, known, nil
}
