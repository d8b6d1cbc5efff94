package cli

import (
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/protect"
)

// openArchive gives the app the store that the paths lie in, and returns the
// view that shows them.
func (a *app) openArchive(paths []string) (view string, err error) {
	var place mounts.Place
	inside := url.Values{}
	for _, path := range paths {
		p, err := mounts.Locate(path)
		switch {
		case errors.Is(err, mounts.ErrNoStore):
			return "", errOutsideStores
		case err != nil:
			return "", about(path, err)
		case place.Store != "" && p.Store != place.Store:
			return "", errors.New("the paths lie in different stores")
		}
		place = p
		inside.Add("path", p.Path)
	}
	store := a.borrowStore(place.Store)
	a.store, a.release, a.name, a.readOnly = store, store.release, filepath.Base(place.Store), store.readOnly
	if m := place.Mount; m != nil {
		a.name, a.readOnly = filepath.Base(m.Dir), m.ReadOnly
	}
	if owner, ok := hostOf(place); ok { // a guest never opens the store itself
		a.store, a.release, a.guestOf = api.Dial(place.Mount.Dial).Proxy(), nil, owner
	}
	if len(paths) == 1 && place.Path == "." {
		return "overview?" + inside.Encode(), nil
	}
	return "files?" + inside.Encode(), nil
}

// linger is how long a store stays open after the last request.
const linger = 2 * time.Second

// A borrowedStore is the API of a store that may be mounted and unmounted at any
// time. While it is not mounted, it is open only as long as requests keep coming,
// so that a page which is left open locks out no command.
type borrowedStore struct {
	*session
	path     string
	readOnly bool

	mu      sync.Mutex
	store   *protect.Store // nil unless it is open here
	handler http.Handler
	users   int
	timer   *time.Timer
}

func (s *session) borrowStore(path string) *borrowedStore {
	err := unix.Access(filepath.Join(path, protect.ControlName), unix.W_OK)
	return &borrowedStore{session: s, path: path, readOnly: err != nil && !errors.Is(err, unix.ENOENT)} // its disk may come back
}

func (b *borrowedStore) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == api.ChangesRoute {
		api.ServeChanges(w, r, b.path, func() *api.Client {
			if m, ok := mounts.Of(b.path); ok {
				return api.Dial(m.Dial)
			}
			return nil
		})
		return
	}
	handler, err := b.borrow()
	if mounted, ok := errors.AsType[mountedError](err); ok {
		api.Dial(mounted.Dial).Proxy().ServeHTTP(w, r)
	} else if err != nil {
		api.Refuse(w, http.StatusServiceUnavailable, api.Failed, err.Error())
	} else {
		defer b.giveBack()
		handler.ServeHTTP(w, r)
	}
}

func (b *borrowedStore) borrow() (_ http.Handler, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.store == nil {
		if m, ok := mounts.Of(b.path); ok && !m.Dead() {
			return nil, mountedError{m}
		}
		if _, ok := protect.Enclosing(b.path); !ok { // opening would make a new one
			return nil, errors.New("the store is no longer there")
		}
		log := slog.New(slog.NewTextHandler(b.stderr, &slog.HandlerOptions{Level: slog.LevelError}))
		if b.store, err = b.openStore(b.path, protect.Options{ReadOnly: b.readOnly, Shared: b.readOnly, Log: log}); err != nil {
			return nil, err
		}
		b.handler = b.server(b.store).Handler()
	}
	b.users++
	return b.handler, nil
}

func (b *borrowedStore) giveBack() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.users--; b.timer != nil {
		b.timer.Stop()
	}
	b.timer = time.AfterFunc(linger, func() {
		if err := b.release(); err != nil {
			b.printWarning(err)
		}
	})
}

// release closes the store, unless a request is using it.
func (b *borrowedStore) release() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	store := b.store
	if store == nil || b.users > 0 {
		return nil
	}
	b.store = nil
	return store.Close()
}
