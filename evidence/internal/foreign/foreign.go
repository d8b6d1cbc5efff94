// Package foreign reads the evidence of other tools into one shape, and checks
// its hash links. Signatures, trust and time are the verifier's business.
package foreign

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"regexp"

	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
	"mopsfs/info/text"
)

// Caps on a record.
const (
	MaxSize   = 64 << 20 // also of an XML data object that has to be canonicalised
	MaxChains = 32
	maxStamps = 10_000 // in a chain
	maxLists  = 256    // in a reduced hash tree
	maxLoose  = 1024
)

// A Format is the standard that a record follows.
type Format string

// The formats.
const (
	RFC3161 Format = "rfc3161"
	RFC4998 Format = "rfc4998"
	RFC6283 Format = "rfc6283"
)

// A Record has at least one chain, and each chain at least one stamp. It is
// safe for concurrent use.
type Record struct {
	Format Format
	Chains []*Chain
	Loose  pki.Material // verification data that no timestamp is known to cover

	encrypted bool // it has encryptionInfo, so its data objects are ciphertexts
}

func (r *Record) checkLoose() error {
	if len(r.Loose.Certificates)+len(r.Loose.CRLs)+len(r.Loose.OCSP) > maxLoose {
		return exceeds(maxLoose, "certificates, CRLs and OCSP answers beside its timestamps")
	}
	return nil
}

// A Chain is a run of timestamps under one hash.
type Chain struct {
	Stamps []*Stamp
	// Hash is that of all its trees and imprints. It means nothing if Err is set.
	Hash crypto.Hash
	// Err says why the chain cannot be checked, such as an algorithm we lack.
	Err error

	method c14n.Method // RFC 6283 only
	// past returns the hash of the earlier chains, in each of the ways in which
	// implementations encode them. It is nil in the first chain.
	past readings
}

// A Stamp is a timestamp token and the reduced hash tree that leads to it.
type Stamp struct {
	Token    []byte
	Material pki.Material // beside the token, and covered along with it
	Lists    [][][]byte   // of the reduced hash tree, the leaves first

	self readings // the hash by which the next stamp of the chain covers this one
}

// readings returns hashes of one thing, any of which may stand for it.
type readings func() ([][]byte, error)

// ErrUnknown means that the input is in none of the formats.
var ErrUnknown = errors.New("it is not an evidence record (mopsfs, RFC 4998 or RFC 6283) or an RFC 3161 timestamp")

func exceeds(limit int, what string) error {
	return fmt.Errorf("the record exceeds the cap of %d %s", limit, what)
}

// Parse reads a record in any of the formats, bare or in PEM or base64.
func Parse(b []byte) (*Record, error) {
	if len(b) == 0 {
		return nil, errors.New("the record is empty")
	}
	if len(b) > MaxSize {
		return nil, exceeds(MaxSize>>20, "MiB")
	}
	if !isASN1(b) && !looksLikeXML(b) {
		b = unarmour(b)
	}
	switch {
	case isASN1(b):
		return parseASN1(bytes.Clone(b))
	case looksLikeXML(b):
		return parseXMLERS(b)
	}
	return nil, ErrUnknown
}

// isASN1 tells a SEQUENCE of some length from text that starts with a zero.
func isASN1(b []byte) bool {
	return len(b) > 2 && ber.Tag(b[0]) == ber.Sequence && (b[1] >= 0x80 || int(b[1]) == len(b)-2)
}

// looksLikeXML looks for a "<" behind any byte-order mark and white space, in
// any Unicode encoding.
func looksLikeXML(b []byte) bool {
	for _, c := range b {
		if bytes.IndexByte([]byte("\x00\xef\xbb\xbf\xfe\xff \t\r\n"), c) < 0 {
			return c == '<'
		}
	}
	return false
}

var pemBlock = regexp.MustCompile(`-----BEGIN [^\n]*?-----([^-]*)-----END `)

// unarmour returns what PEM or base64 text holds, or nil. Any label is taken,
// since none is standard for these formats.
func unarmour(b []byte) []byte {
	b, err := text.Decode(b)
	if err != nil {
		return nil
	}
	if block := pemBlock.FindSubmatch(b); block != nil {
		b = block[1]
	}
	if b, err = c14n.Base64(string(b)); err != nil {
		return nil
	}
	return b
}
