//go:build linux

// Package launcher is the server behind the entry in the applications menu. It makes
// archives, keeps the list of them, mounts them at login, and gives their owner what
// docs/api.md withholds from other links.
//
// It has no rules of its own about stores. It calls their API and the home, or runs
// the program's own commands.
package launcher

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/web"
)

// A Store is the API of a store, mounted or not.
type Store struct {
	http.Handler
	Release func() error // lets go of the store
}

// A Config is what a Launcher works with.
type Config struct {
	Home    *ca.Home
	Program string // the path of mopsfs
	Borrow  func(store string) Store
	// Routes returns the API of a site with the owner's routes. Unless store is nil,
	// it has the Archive pages of that store too.
	Routes func(owner http.Handler, name string, store http.Handler) http.Handler
}

// A Launcher serves one user. Several may run at once: what they share is in the home.
type Launcher struct {
	Config
	work sync.WaitGroup // archives that are being made

	mu       sync.Mutex
	sites    map[Path]*web.Site // by store; the launcher's own has none
	stores   map[Path]Store
	troubles map[Path]string // by store: what went wrong while no page was asking
	making   progress
}

// New returns a launcher that serves nothing until it is asked for a Site.
func New(c Config) *Launcher {
	return &Launcher{Config: c, sites: map[Path]*web.Site{}, stores: map[Path]Store{}, troubles: map[Path]string{}}
}

// Site returns the site that has the launcher's pages alone.
func (l *Launcher) Site() (*web.Site, error) { return l.site(archive{}) }

// site returns the site that has an archive's pages too. The Archive pages know of
// one store, so each has an address of its own.
func (l *Launcher) site(a archive) (*web.Site, error) {
	var store http.Handler
	if a.Store != "" {
		store = l.store(a)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if site := l.sites[a.Store]; site != nil {
		return site, nil
	}
	site, err := web.Listen(web.Address{Listen: "127.0.0.1:0"})
	if err != nil {
		return nil, err
	}
	site.AdmitOwnUserOnly()
	site.Serve(l.Routes(l.routes(), a.name(), store))
	l.sites[a.Store] = site
	return site, nil
}

func (l *Launcher) store(a archive) http.Handler {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, ok := l.stores[a.Store]; !ok {
		l.stores[a.Store] = l.Borrow(string(a.Store))
	}
	return l.stores[a.Store].Handler
}

// AwaitIdle returns once no page has been heard from for a while, or ctx ends.
func (l *Launcher) AwaitIdle(ctx context.Context, while time.Duration) {
	for l.usedWithin(while) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Minute):
		}
	}
}

func (l *Launcher) usedWithin(while time.Duration) bool {
	for _, site := range l.allSites() {
		if site.Idle() < while {
			return true
		}
	}
	return false
}

func (l *Launcher) allSites() (sites []*web.Site) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, site := range l.sites {
		sites = append(sites, site)
	}
	return sites
}

// Close ends the sites, and waits for an archive that is being made. Mounts stay.
func (l *Launcher) Close() (err error) {
	for _, site := range l.allSites() {
		site.Close()
	}
	l.work.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, store := range l.stores {
		err = errors.Join(err, store.Release())
	}
	return err
}
