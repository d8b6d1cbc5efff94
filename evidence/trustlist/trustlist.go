// Package trustlist reads the EU's trusted lists (ETSI TS 119 612), as far as they
// tell which timestamping services were qualified when.
//
// Each member state publishes a list of its services. The Commission's list of
// lists says where those are and who may sign each. It also says who may sign its
// own next edition, and the editions that changed this are kept as pivots, so that
// one can get from the signers in the Official Journal to today's.
//
// [Parse] checks that a list is as its signer made it. Whether that signer is
// entitled to is for the caller to decide, as package ca does for a home.
package trustlist

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"
)

// MaxSize caps the size of a list in bytes.
const MaxSize = 32 << 20

// EU is the territory of the list of lists.
const EU = "EU"

// A List is what one edition of a trusted list says.
type List struct {
	Territory  string    `json:"territory"` // a country code such as "EE", or [EU]
	Sequence   int64     `json:"sequence"`  // rises with each edition
	Issued     time.Time `json:"issued"`
	NextUpdate time.Time `json:"next_update,omitzero"` // zero if the list is closed for good
	Signer     Signer    `json:"signer"`
	SignerName string    `json:"signer_name"`

	// Services are those that are or were for timestamps. One that was never
	// qualified matters too, since its issuer may be.
	Services []Service `json:"services,omitempty"`

	// Pointers, Pivots and EarlierPivots are set in the list of lists alone. One
	// pointer is to itself. Pivots are the addresses of those since the latest
	// notice in the Official Journal, and both are in order, the oldest first.
	Pointers      []Pointer `json:"pointers,omitempty"`
	Pivots        []string  `json:"pivots,omitempty"`
	EarlierPivots []string  `json:"earlier_pivots,omitempty"`
}

// A Signer is the SHA-256 of a certificate, in hexadecimal. That is how the
// Official Journal names those of the Commission.
type Signer string

// SignerOf returns the signer with the given certificate in DER.
func SignerOf(certificate []byte) Signer {
	sum := sha256.Sum256(certificate)
	return Signer(hex.EncodeToString(sum[:]))
}

// A Pointer says where a territory's list is, and who may sign it.
type Pointer struct {
	Territory string   `json:"territory"`
	Location  string   `json:"location"`
	Signers   []Signer `json:"signers"`
}

// A Service is a timestamping authority, or an issuer of such.
type Service struct {
	Name         string   `json:"name"`
	Certificates [][]byte `json:"certificates"` // DER
	History      []Status `json:"history"`      // the newest first
}

// A Status holds from its time until that of the next.
type Status struct {
	Since time.Time `json:"since"`
	// Qualified means the type TSA/QTST with the status "granted".
	Qualified bool `json:"qualified"`
}

// At returns the status of s at a time, or false if it had none yet.
func (s Service) At(t time.Time) (Status, bool) {
	for _, status := range s.History {
		if !t.Before(status.Since) {
			return status, true
		}
	}
	return Status{}, false
}

// Until returns the first time of which the list tells nothing: when its next
// edition was due, or when it was closed.
func (l *List) Until() time.Time {
	if l.NextUpdate.IsZero() {
		return l.Issued
	}
	return l.NextUpdate
}

// Overdue reports whether a later edition should exist at a time.
func (l *List) Overdue(now time.Time) bool {
	return !l.NextUpdate.IsZero() && !now.Before(l.NextUpdate)
}

// String names the edition, as in "EE no. 68 of 2025-06-12".
func (l *List) String() string {
	return fmt.Sprintf("%s no. %d of %s", l.Territory, l.Sequence, l.Issued.Format(time.DateOnly))
}
