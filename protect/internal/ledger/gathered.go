package ledger

import (
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

const (
	typeGathering journal.Type = 14

	keyGathering = 'G' // document → Gathering; by itself: some document has data
	keyOwner     = 'g' // document that holds gathered data → the one that it is for
)

// A Gathering is how far the data for a document's own signatures has been gathered.
// The last record for a document counts. It only says where to look, and proves nothing.
type Gathering struct {
	Doc DocID
	// Data are the documents that hold it. They have no name, and are purged with Doc.
	Data []DocID
	// Done means that there is no more to get. Without Data, it has no signature to check.
	Done bool
}

// Code implements wire.Coder.
func (g *Gathering) Code(c *wire.Codec) {
	wire.Array(c, g.Doc[:])
	wire.List(c, &g.Data, func(c *wire.Codec, id *DocID) { wire.Array(c, id[:]) })
	wire.Bool(c, &g.Done)
}

func (a *applier) gathering(g *Gathering) {
	a.set(key(keyGathering, g.Doc[:]), g)
	for _, data := range g.Data {
		a.set(key(keyGathering), nil)
		a.set(key(keyOwner, data[:]), &Gathering{Doc: g.Doc})
	}
}

// purge marks a document as purged, and with it what was gathered for it.
func (a *applier) purge(doc DocID, why string) {
	var g Gathering
	_ = a.db.Get(key(keyGathering, doc[:]), &g) // most have none
	for _, id := range append(g.Data, doc) {
		a.fail(a.batch.Set(key(keyPurged, id[:]), []byte(why)))
	}
}

// HasGathered reports whether any document has gathered data.
func (l *Ledger) HasGathered() bool { return l.get(key(keyGathering), nil) }

// Gathering returns what has been gathered for a document.
func (l *Ledger) Gathering(doc DocID) Gathering {
	g := Gathering{Doc: doc}
	l.get(key(keyGathering, doc[:]), &g)
	return g
}

// GatheredFor returns the document for which another holds gathered data, if it does.
func (l *Ledger) GatheredFor(data DocID) (DocID, bool) {
	var g Gathering
	ok := l.get(key(keyOwner, data[:]), &g)
	return g.Doc, ok
}

// WithGathered returns docs, followed by the documents that hold data for them.
func (l *Ledger) WithGathered(docs []DocID) []DocID {
	if !l.HasGathered() {
		return docs
	}
	all := docs[:len(docs):len(docs)]
	for _, doc := range docs {
		all = append(all, l.Gathering(doc).Data...)
	}
	return all
}

// AddGathering records g with the batch that attests its newest data.
func (b *Batch) AddGathering(g Gathering) { b.add(typeGathering, &g) }

// SetGatherings durably records gatherings that bring no new data. No batch may be in the making.
func (l *Ledger) SetGatherings(list []Gathering) error {
	var records []journal.Record
	for _, g := range list {
		records = append(records, journal.Record{Type: typeGathering, Payload: wire.Encode(&g)})
	}
	if len(records) == 0 {
		return nil
	}
	return l.write(l.Generation(), records)
}
