package foreign

import (
	"crypto"
	"errors"
	"fmt"
	"sync"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/info"
)

// parseASN1 tells the formats apart by their first field.
func parseASN1(b []byte) (*Record, error) {
	v, err := ber.Parse(b)
	if err != nil {
		return nil, err
	}
	r := ber.Read(v, ber.Sequence)
	switch first := r.Any(); first.Tag {
	case ber.OID:
		return parseToken(b)
	case ber.Sequence:
		return parseResponse(r.Inside(first), r)
	case ber.Integer:
		if len(first.Body) == 1 && first.Body[0] == 1 {
			return parseERS(r)
		}
	}
	if r.Err() != nil {
		return nil, r.Err()
	}
	return nil, ErrUnknown
}

func parseToken(b []byte) (*Record, error) {
	c := &Chain{Stamps: []*Stamp{{Token: b}}}
	c.Hash, c.Err = imprintHash(b)
	if c.Err != nil && !algo.Unsupported(c.Err) {
		return nil, c.Err
	}
	return &Record{Format: RFC3161, Chains: []*Chain{c}}, nil
}

func imprintHash(token []byte) (crypto.Hash, error) {
	t, err := cms.ParseToken(token)
	if err != nil {
		return 0, fmt.Errorf("reading the timestamp: %w", err)
	}
	return t.ImprintHash, nil
}

// parseResponse reads a TimeStampResp (RFC 3161, section 2.4.2).
func parseResponse(status, rest *ber.Reader) (*Record, error) {
	code, ok := status.Optional(ber.Integer)
	if !ok || len(code.Body) != 1 {
		return nil, ErrUnknown
	}
	if code.Body[0] > 1 { // neither granted nor grantedWithMods
		return nil, fmt.Errorf("the response holds no timestamp: the authority refused with status %d", code.Body[0])
	}
	token := rest.Next(ber.Sequence)
	if rest.End(); rest.Err() != nil {
		return nil, rest.Err()
	}
	return parseToken(token.Raw)
}

// parseERS reads an EvidenceRecord (RFC 4998, section 3.1) after its version.
func parseERS(r *ber.Reader) (*Record, error) {
	record := &Record{Format: RFC4998}
	r.Next(ber.Sequence)                   // digestAlgorithms, which the chains repeat
	infos, _ := r.Optional(ber.Context(0)) // cryptoInfos
	record.Loose.Collect(infos)
	_, record.encrypted = r.Optional(ber.Context(1))
	chains := r.Enter(ber.Sequence).Rest()
	if r.End(); len(chains) > MaxChains {
		return nil, exceeds(MaxChains, "chains")
	}
	if len(chains) == 0 {
		r.Fail(errors.New("it has no timestamp"))
	}
	var earlier [][]byte
	for _, v := range chains {
		c := record.parseChain(r, v)
		if before := earlier; len(before) > 0 {
			c.past = sync.OnceValues(func() ([][]byte, error) { return encodings(c.Hash, ber.Encode(ber.Sequence, before...)) })
		}
		record.Chains, earlier = append(record.Chains, c), append(earlier, v.Raw)
	}
	if r.Err() != nil {
		return nil, fmt.Errorf("reading the RFC 4998 record: %w", r.Err())
	}
	return record, record.checkLoose()
}

func (record *Record) parseChain(r *ber.Reader, v ber.Value) *Chain {
	c := new(Chain)
	stamps, err := v.Children(ber.Sequence)
	r.Fail(err)
	if len(stamps) == 0 {
		r.Fail(errors.New("a chain has no timestamp"))
	}
	if len(stamps) > maxStamps {
		r.Fail(exceeds(maxStamps, "timestamps in a chain"))
	}
	for i := 0; i < len(stamps) && r.Err() == nil; i++ {
		fields := r.Inside(stamps[i])
		id, named := fields.Optional(ber.Context(0))
		attributes, _ := fields.Optional(ber.Context(1))
		record.Loose.Collect(attributes)
		tree, _ := fields.Optional(ber.Context(2))
		token := fields.Next(ber.Sequence)
		s := &Stamp{Lists: parseLists(r.Inside(tree)), Token: token.Raw}
		fields.End()
		s.self = sync.OnceValues(func() ([][]byte, error) { return encodings(c.Hash, s.Token) })
		if c.Stamps = append(c.Stamps, s); c.Err == nil {
			c.Err = otherKind(token)
		}
		if i == 0 && c.Err == nil {
			c.Hash, c.Err = imprintHash(s.Token)
		}
		if named && c.Err == nil {
			c.Err = sameHash(id, c.Hash)
		}
	}
	return c
}

// otherKind returns an error for a timestamp that is not RFC 3161's. RFC 4998
// allows those (section 4.1), so one is no sign of tampering.
func otherKind(token ber.Value) error {
	r := ber.Read(token, ber.Sequence)
	if kind := r.Next(ber.OID); r.Err() == nil && !kind.Is(cms.OIDSignedData) {
		return algo.UnsupportedError("timestamp of type " + kind.OIDString())
	}
	signed := r.Enter(ber.Context(0)).Enter(ber.Sequence)
	signed.Next(ber.Integer)
	signed.Next(ber.Set)
	if kind := signed.Enter(ber.Sequence).Next(ber.OID); r.Err() == nil && !kind.Is(cms.OIDTSTInfo) {
		return algo.UnsupportedError("timestamp of type " + kind.OIDString())
	}
	return nil
}

func sameHash(id ber.Value, want crypto.Hash) error {
	h, err := algo.ParseHash(id)
	if err == nil && h != want {
		err = fmt.Errorf("a hash tree uses %s, and the chain's first timestamp %s", info.HashName(h), info.HashName(want))
	}
	return err
}

func parseLists(r *ber.Reader) (lists [][][]byte) {
	for r.More() {
		var list [][]byte
		for values := r.Enter(ber.Sequence); values.More(); {
			list = append(list, values.Next(ber.OctetString).Body)
		}
		if lists = append(lists, list); len(lists) > maxLists {
			r.Fail(exceeds(maxLists, "levels in a hash tree"))
		}
	}
	return lists
}

// encodings hashes an ASN.1 value as it stands and with definite lengths.
func encodings(h crypto.Hash, b []byte) ([][]byte, error) {
	v, err := ber.Parse(b)
	if err == nil {
		v, err = v.Definite()
	}
	return [][]byte{algo.Sum(h, b), algo.Sum(h, v.Raw)}, err
}
