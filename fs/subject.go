package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// evidenceWait is how long opening the evidence of a pending file may take.
const evidenceWait = 15 * time.Second

// A subject is something that has a status and evidence: a name, a version or
// a folder. Its methods return the views of those.
type subject struct {
	access   protect.Access
	version  int // zero unless it is one
	attested func() time.Time
	check    func(context.Context, protect.Check) (status.Status, error)
	record   func(renderer) (*evidence.Record, error) // nil unless it is a file
	export   func(renderer) (*bundle.Archive, error)
}

func (m *Mount) nameSubject(name protect.Name, access protect.Access) subject {
	s := subject{access: access, attested: name.Attested, check: name.Status}
	switch access.Kind {
	case evidence.KindFile:
		s.record = func(r renderer) (*evidence.Record, error) { return hurried(r, name, name.Record) }
		s.export = m.exporter(name, func() bool { return false })
	case evidence.KindDirectory:
		s.check = func(ctx context.Context, c protect.Check) (status.Status, error) {
			if c.Depth == protect.Predict {
				return name.Status(ctx, c)
			}
			// Whoever may read this directory may not be let into those in it.
			top := name.Path()
			return name.Summary(ctx, c, func(p string) bool { return !m.options.AllowOther || path.Dir(p) == top })
		}
	case evidence.KindSymlink:
	}
	return s
}

func versionSubject(v protect.Version, access protect.Access) subject {
	s := subject{access: access, version: v.Number, attested: v.Attested, check: v.Status}
	if v.Kind == evidence.KindFile {
		s.record = func(renderer) (*evidence.Record, error) { return v.Record() }
		s.export = func(renderer) (*bundle.Archive, error) { return v.Export() }
	}
	return s
}

// hurried returns evidence, and for an open has it attested first if need be.
func hurried[T any](r renderer, name protect.Name, get func() (T, error)) (T, error) {
	result, err := get()
	if !r.real || !errors.Is(err, protect.ErrPending) {
		return result, err
	}
	r.hurry(name)
	return get()
}

func (r renderer) hurry(name protect.Name) {
	ctx, cancel := context.WithTimeout(r.ctx, evidenceWait)
	defer cancel()
	name.Hurry(ctx)
}

func (s subject) file(render func(renderer) ([]byte, error)) *view {
	return &view{access: s.access, modified: s.attested, render: render}
}

func (s subject) statusAs(format func(status.Status, protect.Depth) ([]byte, error)) *view {
	return s.file(func(r renderer) ([]byte, error) {
		c := protect.Check{Depth: protect.Predict}
		if r.real {
			c.Depth = protect.Read
		}
		st, err := s.check(r.ctx, c)
		if err != nil {
			return nil, err
		}
		return format(st, c.Depth)
	})
}

func (s subject) status() *view {
	return s.statusAs(func(st status.Status, _ protect.Depth) ([]byte, error) { return st.Text(), nil })
}

func (s subject) statusJSON() *view {
	return s.statusAs(func(st status.Status, _ protect.Depth) ([]byte, error) {
		b, err := json.Marshal(st)
		return append(b, '\n'), err
	})
}

// report is the page for an auditor. Like a status, it waits for no batch.
func (s subject) report(store *protect.Store) *view {
	return s.statusAs(func(st status.Status, depth protect.Depth) ([]byte, error) {
		if s.version > 0 {
			st.Path += fmt.Sprintf(" (version %d)", s.version)
		}
		return store.Report(st, depth, func() (*evidence.Record, error) { return s.record(renderer{}) })
	})
}

func (s subject) recordAs(format func(*evidence.Record) ([]byte, error)) *view {
	if s.record == nil {
		return nil
	}
	return s.file(func(r renderer) ([]byte, error) {
		record, err := s.record(r)
		if err != nil {
			return nil, err
		}
		return format(record)
	})
}

func (s subject) evidence() *view {
	return s.recordAs(func(r *evidence.Record) ([]byte, error) {
		return (&evidence.Set{Records: []*evidence.Record{r}}).XML(), nil
	})
}

// ers is absent for a proof that RFC 4998 has no form for.
func (s subject) ers(store *protect.Store) *view {
	if record, err := s.record(renderer{}); err == nil {
		if _, err := record.ERS(); err != nil {
			return nil
		}
	}
	return s.recordAs(func(r *evidence.Record) ([]byte, error) {
		store.Outside().Enclose(r)
		return r.ERS()
	})
}

func (s subject) signature() *view {
	return s.recordAs(func(r *evidence.Record) ([]byte, error) { return r.Signature, nil })
}

func (s subject) bundle() *view {
	return &view{access: s.access, modified: s.attested, open: func(r renderer) (source, int64, error) {
		archive, err := s.export(r)
		if err != nil {
			return nil, 0, err
		}
		return archive, archive.Size(), nil
	}}
}
