// Package cades reads CMS signatures that other tools made (RFC 5652, and ETSI EN
// 319 122): .p7m files that enclose their content, also one inside another, and
// detached .p7s files. PDF and ASiC hold such signatures too.
package cades

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
)

// maxNesting caps how many messages may lie one inside another.
const maxNesting = 16

var oidCountersignature = ber.ObjectID(1, 2, 840, 113549, 1, 9, 6)

// Read checks the signatures of a file, the outermost first. Detached content is
// what a detached signature is over, or a copy of what the file encloses.
func Read(in docsig.Input) (*docsig.Document, error) {
	doc := &docsig.Document{}
	var signed []*docsig.Content // at each level
	var uncovered *docsig.Problem
	for file := in.File; file != nil; {
		if len(signed) == maxNesting {
			return nil, docsig.Exceeds(maxNesting, "signed messages one inside another")
		}
		e, err := open(file)
		if err != nil {
			return nil, fmt.Errorf("the CMS signature cannot be read: %w", err)
		}
		content := chooseContent(in, e)
		level, err := Check(in, e.message, content)
		if err != nil {
			return nil, err
		}
		if e.trailing && len(signed) == 0 {
			uncovered = docsig.Broken("the file was changed afterwards: other bytes follow the signature")
		}
		doc.Add(level)
		signed, file = append(signed, content), e.inner()
	}
	unsigned, err := firstUnsigned(in.Detached, signed)
	if unsigned != nil {
		uncovered = cmp.Or(uncovered, docsig.Unchecked("%.200q is not what it signs", unsigned.Name))
	}
	for i := range doc.Signatures {
		doc.Signatures[i].Uncovered = uncovered
	}
	return doc, err
}

// chooseContent returns what the signers of e signed, or nil if that is not at
// hand. Of several files it is the one that a signer's digest names, or the first.
func chooseContent(in docsig.Input, e *envelope) *docsig.Content {
	if e.content != nil {
		return docsig.Sections(e.content)
	}
	if len(in.Detached) == 0 {
		return nil
	}
	for _, v := range e.message.SignerInfos[:min(len(e.message.SignerInfos), docsig.MaxSignatures)] {
		s, err := e.message.Signer(v)
		if err != nil {
			continue
		}
		for _, content := range in.Detached {
			digest, err := content.Digest(s.Hash)
			if err == nil && bytes.Equal(digest, s.Digest) {
				return content
			}
		}
	}
	return in.Detached[0]
}

// firstUnsigned returns the first of files that has the bytes of none of signed.
func firstUnsigned(files, signed []*docsig.Content) (*docsig.Content, error) {
	for _, file := range files {
		found := false
		for i := 0; i < len(signed) && !found; i++ {
			var err error
			if found, err = sameBytes(file, signed[i]); err != nil {
				return nil, err
			}
		}
		if !found {
			return file, nil
		}
	}
	return nil, nil
}

func sameBytes(a, b *docsig.Content) (bool, error) {
	if a == b || b == nil {
		return a == b, nil
	}
	first, err := a.Digest(crypto.SHA256)
	if err != nil {
		return false, err
	}
	second, err := b.Digest(crypto.SHA256)
	return bytes.Equal(first, second), err
}

// Check checks the signatures of m over content, which is nil if it is not at hand.
func Check(in docsig.Input, m *cms.Message, content *docsig.Content) (*docsig.Document, error) {
	c := &checker{Input: in, message: m}
	doc := &docsig.Document{Data: m.Material}
	digest := func(crypto.Hash) ([]byte, error) {
		return nil, ber.UnsupportedError("the signature is detached, and the data that it signs was not given")
	}
	if content != nil {
		digest = content.Digest
	}
	if len(m.Material.Certificates) > docsig.MaxItems {
		return nil, docsig.Exceeds(docsig.MaxItems, "certificates, CRLs and OCSP answers")
	}
	for _, v := range m.SignerInfos {
		s, err := c.signature(v, false, digest)
		if err != nil {
			return nil, err
		}
		doc.Signatures = append(doc.Signatures, s)
	}
	return doc, nil
}

type checker struct {
	docsig.Input
	message *cms.Message
	count   int // of signatures so far
}

func (c *checker) signature(v ber.Value, counter bool, digest func(crypto.Hash) ([]byte, error)) (docsig.Signature, error) {
	found := docsig.Signature{Format: docsig.CAdES}
	if c.count++; c.count > docsig.MaxSignatures {
		return found, docsig.Exceeds(docsig.MaxSignatures, "signatures")
	}
	s, err := c.message.Signer(v)
	if err != nil {
		found.Problem = docsig.Unchecked("the signature cannot be read: %v", err)
		return found, nil
	}
	signer, err := s.Check(c.Cache, c.Known, counter, digest)
	if _, failed := errors.AsType[docsig.ReadError](err); failed {
		return found, err
	}
	if signer.Certificate != nil {
		found.Certificate = signer.Certificate.Raw
	}
	found.Algorithms, found.Problem, found.Claimed = signer.Algorithms, docsig.ProblemOf(err), s.SigningTime()
	if found.Timestamps, err = c.timestamps(s, digest); err != nil {
		return found, err
	}
	for _, a := range s.Unsigned {
		if !a.Type.Is(oidCountersignature) {
			continue
		}
		countersignature, err := c.signature(a.Value, true, docsig.Over(s.Value))
		if err != nil {
			return found, err
		}
		found.Countersignatures = append(found.Countersignatures, countersignature)
	}
	return found, nil
}

// inner returns the content of e if that is a signed message with content of its own.
func (e *envelope) inner() *io.SectionReader {
	if e.content == nil {
		return nil
	}
	head, _ := io.ReadAll(io.NewSectionReader(e.content, 0, docsig.HeadSize)) // hashing it has met any error
	if !Matches(head) {
		return nil
	}
	inside, err := open(e.content)
	if algo.Unsupported(err) || err == nil && inside.content != nil && !inside.trailing {
		return e.content
	}
	return nil
}
