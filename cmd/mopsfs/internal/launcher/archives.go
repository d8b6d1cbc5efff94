//go:build linux

package launcher

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/protect"
)

// listFile is where the home keeps the archives.
const listFile = "archives.json"

// An archive is a store, and the folder at which it is mounted.
type archive struct {
	Store   Path `json:"store"`
	Dir     Path `json:"dir"`
	AtLogin bool `json:"at_login"`
	// Unfinished is set from before anything is changed until the first mount.
	Unfinished bool `json:"unfinished,omitempty"`
}

func (a archive) id() string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(a.Store))) }

func (a archive) name() string {
	if a.Dir == "" {
		return ""
	}
	return filepath.Base(string(a.Dir))
}

func (a archive) mounted() bool {
	_, ok := mounts.Of(string(a.Store))
	return ok
}

func isStore(path Path) bool {
	store, ok := protect.Enclosing(string(path))
	return ok && store == string(path)
}

func (l *Launcher) decodeList(b []byte) (all []archive, err error) {
	if len(b) == 0 {
		return nil, nil
	}
	if err := json.Unmarshal(b, &all); err != nil {
		return nil, fmt.Errorf("the list of archives in %s is damaged (%w): remove that file, and add them again", filepath.Join(l.Home.Dir(), listFile), err)
	}
	return all, nil
}

// archives returns those that are listed, and those that a command has mounted.
func (l *Launcher) archives() ([]archive, error) {
	b, err := l.Home.ReadFile(listFile)
	if err != nil {
		return nil, err
	}
	all, err := l.decodeList(b)
	for _, m := range mounts.OfHome(l.Home.Dir()) {
		if !slices.ContainsFunc(all, func(a archive) bool { return a.Store == Path(m.Source) }) {
			all = append(all, archive{Store: Path(m.Source), Dir: Path(m.Dir)})
		}
	}
	return all, err
}

func (l *Launcher) find(id string) (archive, error) {
	all, err := l.archives()
	if err != nil {
		return archive{}, err
	}
	i := slices.IndexFunc(all, func(a archive) bool { return a.id() == id })
	if i < 0 {
		return archive{}, errors.New("that archive is no longer in the list")
	}
	return all[i], nil
}

// changeList changes the list, and with it whether anything runs at login.
func (l *Launcher) changeList(change func([]archive) []archive) error {
	return l.Home.UpdateFile(listFile, func(old []byte) ([]byte, error) {
		all, err := l.decodeList(old)
		if err != nil {
			return nil, err
		}
		all = change(all)
		asked := slices.ContainsFunc(all, func(a archive) bool { return a.AtLogin })
		unfinished := slices.ContainsFunc(all, func(a archive) bool { return a.Unfinished }) // in case of a power cut
		err = l.setAutostart(asked || unfinished)
		if err != nil && asked { // otherwise an entry would find nothing to mount
			return nil, fmt.Errorf("mounting at login cannot be set up: %w", err)
		}
		return json.Marshal(all)
	})
}

func (l *Launcher) remember(a archive) error {
	return l.changeList(func(all []archive) []archive {
		i := slices.IndexFunc(all, func(other archive) bool { return other.Store == a.Store })
		if i < 0 {
			return append(all, a)
		}
		all[i] = a
		return all
	})
}

func (l *Launcher) drop(a archive) error {
	l.setTrouble(a, "")
	return l.changeList(func(all []archive) []archive {
		return slices.DeleteFunc(all, func(other archive) bool { return other.Store == a.Store })
	})
}

func (l *Launcher) forget(_ context.Context, a archive, _ none) (none, error) {
	if a.mounted() {
		return none{}, errors.New("it is mounted: unmount it first")
	}
	return none{}, l.drop(a)
}

type loginChoice struct {
	AtLogin bool `json:"at_login"`
}

func (l *Launcher) setAtLogin(_ context.Context, a archive, choice loginChoice) (none, error) {
	a.AtLogin = choice.AtLogin
	return none{}, l.remember(a)
}

func (l *Launcher) setTrouble(a archive, trouble string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.troubles[a.Store] = trouble
}

// A condition says whether an archive can be used.
type condition string

const (
	mounted   condition = "mounted"
	unmounted condition = "unmounted"
	blocked   condition = "blocked" // unmounted, and something was saved in its folder meanwhile
	absent    condition = "absent"  // its store is not there
)

func (a archive) condition() condition {
	isThere := isStore(a.Store) || a.Unfinished && exists(a.Store)
	switch {
	case a.mounted():
		return mounted
	case !isThere:
		return absent
	case holdsFiles(a.Dir):
		return blocked
	}
	return unmounted
}

// A listed is an archive as the page shows it.
type listed struct {
	archive
	ID        string    `json:"id"`
	Condition condition `json:"condition"`
	Trouble   string    `json:"trouble,omitempty"`
}

func (l *Launcher) list(context.Context, none) ([]listed, error) {
	all, err := l.archives()
	list := []listed{}
	for _, a := range all {
		if m, ok := mounts.Of(string(a.Store)); ok {
			a.Dir = Path(m.Dir)
		}
		l.mu.Lock()
		trouble := l.troubles[a.Store]
		l.mu.Unlock()
		list = append(list, listed{a, a.id(), a.condition(), trouble})
	}
	return list, err
}
