package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/docreader"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
	"mopsfs/protect"
)

// lockWait is how long a command waits for another to be done with a store.
const lockWait = time.Minute

// stores are the stores that one command works on: through their mounts where
// they are mounted, and otherwise opened here.
type stores struct {
	*session
	options protect.Options
	// fixed names a flag that was given and that a running mount cannot take up.
	fixed     string
	authority string // the value of --independent
	// remember is kept in the home once a store is open, or its mount is found.
	remember remembered
	checking bool // the command only checks, and so copies nothing to a replica
	clients  map[string]*api.Client
	open     []*protect.Store
}

func (s *session) newStores(o protect.Options) *stores {
	o.Log = slog.New(slog.NewTextHandler(s.stderr, &slog.HandlerOptions{Level: slog.LevelError}))
	return &stores{session: s, options: o, clients: map[string]*api.Client{}}
}

// close closes the stores, once their replicas have had a chance to follow, and
// adds any failure to *err.
func (s *stores) close(err *error) {
	if len(s.clients) > 0 && *err == nil { // an error has named the attester that failed
		s.warnOfSilence(s.remember.Attesters)
	}
	for _, store := range s.open {
		if !s.options.ReadOnly && !s.checking {
			if copyErr := lastCopy(s.ctx, store); copyErr != nil {
				s.printWarning(copyErr)
			}
		}
		if closeErr := store.Close(); *err == nil {
			*err = closeErr
		}
	}
}

// mountedError means that a store turned out to be mounted.
type mountedError struct{ mounts.Mount }

func (e mountedError) Error() string {
	return fmt.Sprintf("%s is mounted at %s already: use that, or run \"mopsfs unmount %[2]s\" first", e.Source, e.Dir)
}

// openStore opens a store. It waits for a command that has it open, or a mount
// that is finishing.
func (s *session) openStore(path string, o protect.Options) (*protect.Store, error) {
	var err error
	if o.Home, err = s.home(); err != nil {
		return nil, err
	}
	o.ReadSignatures = docreader.ReadAlone
	progress := s.newProgressLine()
	defer progress.clear()
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		store, err := protect.Open(path, o)
		if !errors.Is(err, protect.ErrBusy) {
			return store, err
		}
		if m, ok := mounts.Of(path); ok {
			return nil, mountedError{m}
		}
		if time.Since(start) > lockWait || s.ctx.Err() != nil {
			return nil, fmt.Errorf("%w: wait for that to finish, or unmount the store where it is mounted", err)
		}
		progress.show(func() string { return "waiting for another mopsfs that is using the store" })
	}
}

func (s *stores) client(place mounts.Place) (*api.Client, error) {
	if c := s.clients[place.Store]; c != nil {
		return c, nil
	}
	if place.Mount == nil {
		store, err := s.openStore(place.Store, s.options)
		if mounted, ok := errors.AsType[mountedError](err); ok {
			place.Mount = &mounted.Mount
		} else if err != nil {
			return nil, err
		} else {
			s.open = append(s.open, store)
			return s.connect(place, api.Direct(s.server(store).Handler()))
		}
	}
	if s.fixed != "" {
		return nil, fmt.Errorf("the store is mounted at %s, so --%s cannot take effect: unmount it first", place.Mount.Dir, s.fixed)
	}
	return s.connect(place, api.Dial(place.Mount.Dial))
}

// connect notes the way to a store, which has now taken the command's flags.
func (s *stores) connect(place mounts.Place, c *api.Client) (*api.Client, error) {
	if err := s.remember.keep(s.theHome); err != nil {
		return nil, err
	}
	s.clients[place.Store] = c
	return c, nil
}

// server returns the API of a store that openStore has opened.
func (s *session) server(store *protect.Store) *api.Server {
	return &api.Server{Store: store, Home: s.theHome, LoadPolicy: s.loadPolicy}
}

func locate(path string) (mounts.Place, error) {
	place, err := mounts.Locate(path)
	if errors.Is(err, mounts.ErrNoStore) {
		if _, statErr := os.Lstat(path); statErr != nil {
			err = errors.New("there is no such file or directory; check the path")
		} else if _, statErr := os.Stat(path + protect.EvidenceSuffix); statErr == nil {
			err = fmt.Errorf(`%w; to use the record beside it, run "mopsfs verify --record %s %s"`, err, path+protect.EvidenceSuffix, path)
		} else {
			err = fmt.Errorf(`%w; mount its store, or make one with "mopsfs mount" or "mopsfs protect"`, err)
		}
	}
	return place, err
}

// call carries out an operation on a path as the user gave it. The statuses and
// events that each is passed have their paths in the same terms.
func (s *stores) call(op api.Operation, path string, r api.Request, each func(api.Message) error) (api.Outcome, error) {
	place, err := locate(path)
	if err != nil {
		return api.Outcome{}, about(path, err)
	}
	return s.callAt(op, place, path, r, each)
}

func (s *stores) callAt(op api.Operation, place mounts.Place, path string, r api.Request, each func(api.Message) error) (api.Outcome, error) {
	client, err := s.client(place)
	if err != nil {
		return api.Outcome{}, about(path, err)
	}
	if r.Trust != nil {
		if r.Trust, err = s.withUpgrade(*r.Trust); err != nil {
			return api.Outcome{}, err
		}
	}
	shown := func(p *string) { *p = asGiven(*p, place.Path, path) }
	progress := s.newProgressLine()
	defer progress.clear()
	outcome, err := client.Call(s.ctx, op, place.Path, r, func(m api.Message) error {
		switch {
		case m.Status != nil:
			shown(&m.Status.Path)
		case m.Event != nil:
			shown(&m.Event.Path)
		case m.Passed > 0 || m.Change != nil || m.Restored != nil:
		default:
			progress.show(func() string { return m.Progress })
			return nil
		}
		if progress.clear(); each == nil {
			return nil
		}
		return each(m)
	})
	return outcome, about(path, err)
}

// asGiven returns a path in the store in the terms of one that the user gave for base.
func asGiven(path, base, given string) string {
	rel, err := filepath.Rel(base, path)
	switch {
	case err != nil || rel == ".":
		return given
	case !filepath.IsLocal(rel):
		return filepath.Join(given, rel)
	}
	return strings.TrimPrefix(strings.TrimRight(given, "/")+"/"+rel, "./")
}

// about puts a path before an error, and gives it its exit code.
func about(path string, err error) error {
	if err == nil {
		return nil
	}
	code := exitUsage
	if e, ok := errors.AsType[*api.Error](err); ok {
		switch e.Kind {
		case api.NotFound:
			err = errors.New("there is no such file or directory; check the path")
		case api.Tampered:
			code = exitTampered
		case api.Pending, api.NotProtected:
			code = exitUnsettled
		case api.Failed:
		}
	}
	return failure{fmt.Errorf("%s: %w", text.Line(path), err), code}
}

// callOne is call for a command that works on one path, and may change the store.
func (s *session) callOne(op api.Operation, path string, r api.Request, each func(api.Message) error) (outcome api.Outcome, err error) {
	stores := s.newStores(protect.Options{})
	defer stores.close(&err)
	return stores.call(op, path, r, each)
}
