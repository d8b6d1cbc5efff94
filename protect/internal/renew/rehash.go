package renew

import (
	"context"
	"crypto"
	"errors"
	"maps"
	"slices"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// rehashBytes is how much a hash renewal reads before it commits, and so the
// most that an interruption makes it read again.
const rehashBytes = 4 << 30

// rebindLimit caps the files that one batch names again under the new hash.
const rebindLimit = 1 << 15

// A rehash moves every document and directory to the store's current hash.
type rehash struct {
	*Renewer
	ctx      context.Context
	to       crypto.Hash
	out      *Result
	down     *outages
	doubted  map[ledger.Attester]bool // were down last time, and have not been tried
	progress func(int)
	// behind has the hashes that something stays under. Their attestations are
	// renewed for as long as the policy accepts them, in case it is mended.
	behind map[crypto.Hash]bool
	seen   []conversion // those of the journal that are yet to be looked at
}

func (r *Renewer) rehash(ctx context.Context, progress func(int), out *Result, down *outages) error {
	h := &rehash{Renewer: r, ctx: ctx, to: r.tree.Hash(), out: out, down: down, progress: progress}
	h.behind, h.doubted = map[crypto.Hash]bool{}, map[ledger.Attester]bool{}
	for _, last := range r.wasDown.list {
		h.doubted[last.by] = true
	}
	if err := r.ledger.Documents(0, h.add); err != nil {
		return err
	}
	if err := h.look(); err != nil {
		return err
	}
	for dirs := range slices.Chunk(r.ledger.Folders(), tree.BatchLimit) {
		for len(dirs) > 0 {
			err := r.batcher.Exclusively(ctx, func() (err error) {
				dirs, err = h.directories(dirs)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	if slices.ContainsFunc(down.list, func(o *outage) bool { return o.waiting > 0 }) {
		return nil // it stays unfinished, and so is taken up again
	}
	return r.batcher.Exclusively(ctx, func() error {
		settings := r.ledger.Settings()
		inUse := slices.DeleteFunc(slices.Clone(settings.Hashes), func(hash crypto.Hash) bool { return hash != h.to && !h.behind[hash] })
		if err := r.ledger.Err(); err != nil || !settings.Rehashing && len(inUse) == len(settings.Hashes) {
			return err
		}
		settings.Hashes, settings.Rehashing = inUse, false
		return r.ledger.SetSettings(settings)
	})
}

func (h *rehash) add(id ledger.DocID, _ journal.Position) error {
	h.seen = append(h.seen, conversion{id: id})
	if len(h.seen) < tree.BatchLimit {
		return h.ctx.Err()
	}
	return h.look()
}

// look moves those of the documents seen that are under another hash.
func (h *rehash) look() error {
	docs, errs := h.assemble(h.seen)
	h.seen = nil
	var queue []conversion // with the digests that each has so far
	var bytes int64
	for i, doc := range docs {
		tryNow := false
		switch {
		case errors.Is(errs[i], ledger.ErrLost): // there is nothing to carry on
		case errs[i] != nil:
			return errs[i]
		case doc.Hash == h.to:
		case h.down.of(service{doc.Attester, h.to}) != nil:
			if !h.tree.Gone(doc.ID) {
				h.down.hold(service{doc.Attester, h.to}, func() string { return h.tree.PathOfDocument(doc.ID) })
			}
		default:
			queue = append(queue, conversion{id: doc.ID, to: doc.Structure, by: doc.Attester, digests: doc.Digests()})
			bytes += doc.Size
			tryNow = h.doubted[doc.Attester] // before more is read for it in vain
			delete(h.doubted, doc.Attester)
		}
		if bytes >= rehashBytes || tryNow {
			if err := h.documents(queue); err != nil {
				return err
			}
			queue, bytes = nil, 0
		}
	}
	return h.documents(queue)
}

// documents reads each document once, under its old hashes and the new one
// together, while saving goes on. Then it attests those that matched.
func (h *rehash) documents(queue []conversion) error {
	errs := make([]error, len(queue))
	attest.InParallel(h.ctx, len(queue), func(i int) {
		known := maps.Clone(queue[i].digests)
		queue[i].digests[h.to], errs[i] = h.tree.Content(h.ctx, queue[i].id).Rehash(known, h.to)
	})
	if err := h.ctx.Err(); err != nil {
		return err
	}
	var matched []conversion
	for i, c := range queue {
		if errs[i] == nil {
			matched = append(matched, c)
		} else {
			h.leave(c.id, errs[i])
		}
	}
	done, err := h.convertAll(h.ctx, matched, h.out, h.down, h.leave)
	h.count(done)
	return err
}

func (h *rehash) leave(id ledger.DocID, err error) {
	if h.tree.Gone(id) {
		return
	}
	hashes := h.ledger.Settings().Hashes // if the document cannot say which
	if doc, err := h.ledger.Document(id); err == nil {
		hashes = []crypto.Hash{doc.Hash}
	}
	for _, hash := range hashes {
		h.behind[hash] = true
	}
	h.out.leave(h.tree.PathOfDocument(id), err)
}

// directories moves each directory's history to the new hash, and names its
// files again under that. It returns those that it had no room to finish.
func (h *rehash) directories(dirs []ledger.DirID) (unfinished []ledger.DirID, err error) {
	for _, by := range h.tree.Book().Attesters() {
		request, room, moved := h.batcher.NewRequest(h.ctx, h.to, by), rebindLimit, 0
		var named, toContinue []ledger.DirID // in the request, and for the next
		for _, dir := range dirs {
			head, scheme := h.ledger.Head(dir), h.tree.Scheme(dir)
			if scheme.Attester != by {
				continue
			}
			if room == 0 {
				toContinue = append(toContinue, dir)
				continue
			}
			f := h.ledger.Sequence(dir)
			notes, err := f.MissingRebindings(h.to, room)
			if err == nil && (head.Hash != h.to || len(notes) > 0) {
				err = request.AppendElement(f, scheme.Folders, notes)
				named = append(named, dir)
			}
			switch {
			case errors.Is(err, ledger.ErrLost) && head.Hash == h.to:
				continue // there is nothing to carry on, and fsck tells
			case errors.Is(err, ledger.ErrLost):
				h.behind[head.Hash] = true
				h.out.leave(h.tree.Path(ledger.Slot{Dir: dir}), err)
				continue
			case err != nil:
				return nil, err
			case head.Hash != h.to:
				moved++
			}
			room -= len(notes)
			if room == 0 {
				toContinue = append(toContinue, dir)
			}
		}
		s := service{by, h.to}
		ok, err := h.down.ask(h.ctx, s, request.Send)
		if err != nil {
			return nil, err
		}
		if !ok {
			for _, dir := range named {
				h.down.hold(s, func() string { return h.tree.Path(ledger.Slot{Dir: dir}) })
			}
			continue
		}
		unfinished = append(unfinished, toContinue...)
		h.out.add(request)
		h.count(moved)
	}
	return unfinished, nil
}

func (h *rehash) count(done int) {
	h.out.Rehashed += done
	if h.progress != nil {
		h.progress(h.out.Rehashed)
	}
}
