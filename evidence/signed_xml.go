package evidence

import (
	"crypto/x509"
	"time"

	"mopsfs/evidence/internal/xmldsig"
	"mopsfs/info"
)

// ReadSignedXML checks an XML document that one enveloped signature covers whole,
// under algorithms that [info.Default] accepts at now. It returns what was signed,
// in canonical form, which is all that should be read of b. Whether to trust the
// signer is the caller's question. It serves as [info.Options.ReadSignedXML].
func ReadSignedXML(b []byte, now time.Time) (signed []byte, signer *x509.Certificate, err error) {
	signed, c, err := xmldsig.ReadEnveloped(b, info.Default(), now)
	if err != nil {
		return nil, nil, err
	}
	return signed, c.Certificate, nil
}
