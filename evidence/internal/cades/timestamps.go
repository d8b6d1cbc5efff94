package cades

import (
	"crypto"
	"errors"
	"slices"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

var (
	oidSignatureTimestamp = ber.ObjectID(1, 2, 840, 113549, 1, 9, 16, 2, 14)
	oidArchiveTimestampV1 = ber.ObjectID(1, 2, 840, 113549, 1, 9, 16, 2, 27)
	oidArchiveTimestampV2 = ber.ObjectID(1, 2, 840, 113549, 1, 9, 16, 2, 48)
	oidArchiveTimestampV3 = ber.ObjectID(0, 4, 0, 1733, 2, 4)

	oidHashIndexV1 = ber.ObjectID(0, 4, 0, 1733, 2, 5)
	oidHashIndexV2 = ber.ObjectID(0, 4, 0, 19122, 1, 4)
	oidHashIndexV3 = ber.ObjectID(0, 4, 0, 19122, 1, 5)
)

// timestamps returns those of s, in an order in which each archive timestamp
// covers all that come before it.
func (c *checker) timestamps(s *cms.SignerInfo, content func(crypto.Hash) ([]byte, error)) (list []docsig.Timestamp, err error) {
	var own, archives, listed []cms.Attribute
	var older []docsig.Timestamp
	for _, a := range s.Unsigned {
		switch {
		case a.Type.Is(oidSignatureTimestamp):
			own = append(own, a)
		case a.Type.Is(oidArchiveTimestampV3):
			archives = append(archives, a)
		case a.Type.Is(oidArchiveTimestampV1) || a.Type.Is(oidArchiveTimestampV2):
			older = append(older, docsig.Timestamp{Token: a.Value.Raw, Archive: true, Problem: docsig.Unchecked("archive timestamps before version 3 are not checked")})
		}
	}
	if len(own)+len(archives)+len(older) > docsig.MaxTimestamps {
		return nil, docsig.Exceeds(docsig.MaxTimestamps, "timestamps over a signature")
	}
	addOwn := func(chosen func(cms.Attribute) bool) {
		own = slices.DeleteFunc(own, func(a cms.Attribute) bool {
			if !chosen(a) {
				return false
			}
			list, listed = append(list, docsig.NewTimestamp(a.Value.Raw, docsig.Over(s.Value))), append(listed, a)
			return true
		})
	}
	slices.SortStableFunc(archives, func(a, b cms.Attribute) int { return timeOf(a).Compare(timeOf(b)) })
	for _, a := range archives {
		index, err := readHashIndex(a.Value.Raw)
		if err == nil && slices.ContainsFunc(listed, func(earlier cms.Attribute) bool { return !index.covers(earlier) }) {
			err = errors.New("it does not cover the timestamps before it")
		}
		if err != nil {
			older = append(older, docsig.Timestamp{Token: a.Value.Raw, Archive: true, Problem: docsig.Unchecked("%v", err)})
			continue
		}
		addOwn(index.covers)
		list, listed = append(list, c.archiveTimestamp(s, a, index, content)), append(listed, a)
	}
	addOwn(func(cms.Attribute) bool { return true })
	return append(list, older...), nil
}

func timeOf(a cms.Attribute) time.Time {
	token, err := cms.ParseToken(a.Value.Raw)
	if err != nil {
		return time.Time{}
	}
	return token.Time
}

// archiveTimestamp works out what a must cover (EN 319 122-1, section 5.5.3).
func (c *checker) archiveTimestamp(s *cms.SignerInfo, a cms.Attribute, index *hashIndex, content func(crypto.Hash) ([]byte, error)) docsig.Timestamp {
	t := docsig.NewTimestamp(a.Value.Raw, func(h crypto.Hash) ([]byte, error) {
		digest, err := content(h)
		return algo.Sum(h, c.message.ContentType.Raw, digest, s.Fields, index.raw), err
	})
	var covered pki.Material
	for _, v := range slices.Concat(c.message.Certificates, c.message.CRLs) {
		if index.has(v.Raw) {
			covered.Collect(v)
		}
	}
	for _, other := range s.Unsigned {
		if index.covers(other) {
			covered.Collect(other.Value)
		}
	}
	t.Archive, t.Hashes, t.Certificates = true, []crypto.Hash{index.hash}, docsig.Distinct(covered.Certificates)
	return t
}

// A hashIndex lists the certificates, CRLs and unsigned attributes that an archive
// timestamp covers.
type hashIndex struct {
	raw     []byte
	hash    crypto.Hash
	digests map[string]bool
	byValue bool           // it has each value of an attribute apart
	wholes  map[*byte]bool // what covers has found, by where an attribute starts
}

func readHashIndex(token []byte) (*hashIndex, error) {
	parsed, err := cms.ParseToken(token)
	if err != nil {
		return nil, err
	}
	attributes, err := parsed.UnsignedAttributes()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(attributes, func(a cms.Attribute) bool {
		return a.Type.Is(oidHashIndexV1) || a.Type.Is(oidHashIndexV2) || a.Type.Is(oidHashIndexV3)
	})
	if i < 0 {
		return nil, errors.New("it has no index of what it covers")
	}
	index := &hashIndex{attributes[i].Value.Raw, crypto.SHA256, map[string]bool{}, attributes[i].Type.Is(oidHashIndexV3), map[*byte]bool{}}
	r := ber.Read(attributes[i].Value, ber.Sequence)
	lists := r.Rest()
	if len(lists) == 4 {
		index.hash, err = algo.ParseHash(lists[0])
		r.Fail(err)
		lists = lists[1:]
	}
	for _, list := range lists {
		for digests := r.Inside(list); digests.More(); {
			index.digests[string(digests.Next(ber.OctetString).Body)] = true
		}
	}
	return index, r.Err()
}

func (x *hashIndex) has(parts ...[]byte) bool { return x.digests[string(algo.Sum(x.hash, parts...))] }

func (x *hashIndex) covers(a cms.Attribute) bool {
	if x.byValue {
		return x.has(a.Type.Raw, a.Value.Raw)
	}
	covered, known := x.wholes[&a.Whole[0]]
	if !known {
		covered = x.has(a.Whole)
		x.wholes[&a.Whole[0]] = covered
	}
	return covered
}
