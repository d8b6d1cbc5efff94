package foreign

import (
	"crypto"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/info"
)

// Caps on a route.
const (
	MaxRouteMembers = 128
	maxRouteEdges   = MaxRouteMembers * MaxRouteMembers
)

// Document stands in an edge for the document that a route proves.
const Document = -1

// A Route is the part of an ASiC container that dates one document. Its timestamps
// and records are in order, and each must cover the document and all members before
// it, directly or through other members.
type Route struct {
	Members []*Member
	Edges   []Edge
}

// An Edge says that one member holds the hash of another, or of the [Document].
type Edge struct {
	From, To int
	Hash     crypto.Hash // zero if From is a record, which names its own
}

// Check checks the edges between members.
func (r *Route) Check() error {
	for _, e := range r.Edges {
		if e.To == Document {
			continue
		}
		from := r.Members[e.From]
		if err := from.Covers(r.Members[e.To].Object(from.Hashes(e.Hash)...), e.Hash); err != nil {
			return fmt.Errorf("part %d of the container's proof, for part %d: %w", e.From+1, e.To+1, err)
		}
	}
	return nil
}

// DocumentHashes returns those that an object needs for [Route.Covers].
func (r *Route) DocumentHashes() (hashes []crypto.Hash) {
	for _, e := range r.Edges {
		if e.To == Document {
			hashes = append(hashes, r.Members[e.From].Hashes(e.Hash)...)
		}
	}
	return hashes
}

// Covers checks the edges to the document.
func (r *Route) Covers(document Object) error {
	for _, e := range r.Edges {
		if e.To != Document {
			continue
		}
		if err := r.Members[e.From].Covers(document, e.Hash); err != nil {
			return fmt.Errorf("part %d of the container's proof: %w", e.From+1, err)
		}
	}
	return nil
}

// HashesBelow returns the hashes, other than its own, through which record i covers
// the document and the members before it. It is good only while all of them are.
func (r *Route) HashesBelow(i int) (hashes []crypto.Hash, err error) {
	reached, queue := map[int]bool{i: true}, []int{i}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, e := range r.Edges {
			if e.From != queue[0] || reached[e.To] {
				continue
			}
			reached[e.To], queue = true, append(queue, e.To)
			if record := r.Members[e.From].Record; record != nil {
				e.Hash = record.Chains[len(record.Chains)-1].Hash
			}
			if e.From != i && !slices.Contains(hashes, e.Hash) {
				hashes = append(hashes, e.Hash)
			}
		}
	}
	for before := Document; before < i; before++ {
		if !reached[before] {
			return nil, fmt.Errorf("part %d of the container's proof does not cover the document and all parts before it", i+1)
		}
	}
	return hashes, nil
}

// oidRoute is the kind of timestamp that a route is stored as, under the arc of our signed attributes.
var oidRoute = ber.ObjectID(1, 2, 840, 113556, 1, 8000, 2554, 51513, 31005, 6409, 16933, 49015, 7488826, 11278310, 4)

type storedRoute struct {
	Members []storedMember
	Edges   []storedEdge
}

type storedMember struct {
	Kind  int
	Bytes []byte
}

type storedEdge struct {
	From, To int
	Hash     string `asn1:"utf8"`
}

// Encode returns the route as [Parse] reads it. One of a single record is that record.
// Any other is an RFC 4998 record with one timestamp of our own kind, which a
// verifier that lacks this kind takes for unsupported, and not for tampering.
func (r *Route) Encode() []byte {
	if len(r.Members) == 1 {
		return r.Members[0].Bytes
	}
	var stored storedRoute
	for _, m := range r.Members {
		stored.Members = append(stored.Members, storedMember{int(m.Kind), m.Bytes})
	}
	for _, e := range r.Edges {
		edge := storedEdge{From: e.From, To: e.To}
		if e.Hash != 0 {
			edge.Hash = info.HashName(e.Hash)
		}
		stored.Edges = append(stored.Edges, edge)
	}
	der, _ := asn1.Marshal(stored) // every value of these types has an encoding
	sequence := func(fields ...[]byte) []byte { return ber.Encode(ber.Sequence, fields...) }
	stamp := sequence(sequence(oidRoute, ber.Encode(ber.Context(0), der)))
	return sequence(ber.Encode(ber.Integer, []byte{1}), sequence(), sequence(sequence(stamp)))
}

// Route returns the route that r stands for, or nil if it is an ordinary record.
func (r *Record) Route() (*Route, error) {
	if r.Format != RFC4998 || len(r.Chains) > 1 || len(r.Chains[0].Stamps) > 1 {
		return nil, nil
	}
	stamp := ber.Open(r.Chains[0].Stamps[0].Token)
	if !stamp.Any().Is(oidRoute) {
		return nil, nil
	}
	var stored storedRoute
	if rest, err := asn1.Unmarshal(stamp.Next(ber.Context(0)).Body, &stored); err != nil || len(rest) > 0 {
		return nil, errors.New("the container's proof cannot be read")
	}
	route, err := stored.route()
	if err != nil {
		return nil, fmt.Errorf("reading the container's proof: %w", err)
	}
	return route, nil
}

func (s storedRoute) route() (*Route, error) {
	switch {
	case len(s.Members) > MaxRouteMembers || len(s.Edges) > maxRouteEdges:
		return nil, exceeds(MaxRouteMembers, "parts")
	case len(s.Members) == 0 || Kind(s.Members[len(s.Members)-1].Kind) != KindRecord:
		return nil, errors.New("it does not end in a timestamp")
	}
	r := new(Route)
	for _, stored := range s.Members {
		m, err := ParseMember(Kind(stored.Kind), stored.Bytes)
		if err != nil {
			return nil, err
		}
		r.Members = append(r.Members, m)
	}
	seen := map[[2]int]bool{}
	for _, e := range s.Edges {
		if e.From < 0 || e.From >= len(r.Members) || e.To < Document || e.To >= len(r.Members) || seen[[2]int{e.From, e.To}] {
			return nil, errors.New("it links parts that it lacks, or two of them twice")
		}
		edge := Edge{From: e.From, To: e.To}
		if r.Members[e.From].Record == nil {
			if edge.Hash, _ = info.ParseHash(e.Hash); !algo.KnownHash(edge.Hash) {
				return nil, algo.UnsupportedError(fmt.Sprintf("hash %.40q", e.Hash))
			}
		}
		r.Edges, seen[[2]int{e.From, e.To}] = append(r.Edges, edge), true
	}
	return r, nil
}
