//go:build linux

package mounts

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mopsfs/protect"
)

// Resolve returns path as an absolute one without symbolic links, as far as it
// can be looked at. It works on a path that does not exist, or is a dead mount.
func Resolve(path string) (string, error) {
	if path == "" {
		return "", errors.New("the path is empty")
	}
	if !filepath.IsAbs(path) {
		dir, err := os.Getwd()
		if err != nil {
			return "", fmt.Errorf("the current directory cannot be used (%w): change to another", err)
		}
		path = dir + "/" + path // not Join, which would act on ".." before links
	}
	return resolve(path, 0), nil
}

func resolve(path string, links int) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	dir, base := filepath.Split(strings.TrimRight(path, "/"))
	if dir == "" {
		return "/"
	}
	dir = resolve(dir, links)
	if target, err := os.Readlink(filepath.Join(dir, base)); err == nil && links < 40 {
		if !filepath.IsAbs(target) {
			target = dir + "/" + target
		}
		return resolve(target, links+1)
	}
	return filepath.Join(dir, base)
}

// A Place is a path in a store.
type Place struct {
	Store string
	Path  string // from the store's top, which is "."
	Mount *Mount // the store's, if it is mounted
}

// ErrNoStore means that a path lies neither in a mount nor in a store.
var ErrNoStore = errors.New("it is neither in a mopsfs mount nor in a store")

// Locate returns the place of a path in a mount or in a store. A symbolic link
// in one is that link, unless a slash follows it.
func Locate(path string) (Place, error) {
	followed, err := Resolve(path)
	if err != nil {
		return Place{}, err
	}
	if dir, base := filepath.Split(path); base != "" && base != "." && base != ".." {
		if dir, err = Resolve(dir + "."); err != nil {
			return Place{}, err
		}
		if place, err := locate(filepath.Join(dir, base)); !errors.Is(err, ErrNoStore) {
			return place, err
		}
	}
	return locate(followed)
}

func locate(path string) (Place, error) {
	m, err := Containing(path)
	if err != nil {
		return Place{}, err
	}
	var place Place
	if m.Ours() {
		if m.Dead() {
			return place, fmt.Errorf("the process behind the mount has stopped: run \"mopsfs mount %s %s\" again", m.Source, m.Dir)
		}
		rel, _ := Within(path, m.Dir)
		place = Place{Store: m.Source, Path: filepath.Join(m.Root[1:], rel)}
		if m.Root == "/" {
			place.Mount = &m
		}
	} else if store, ok := protect.Enclosing(path); ok {
		place.Store = store
		place.Path, _ = Within(path, store)
	} else {
		return place, ErrNoStore
	}
	if place.Mount == nil {
		// Anyone can mount something that calls itself by the name of this one's store.
		if whole, ok := Of(place.Store); ok && (!m.Ours() || whole.Owner == m.Owner) {
			place.Mount = &whole
		}
	}
	if strings.Contains("/"+place.Path+"/", "/"+protect.ControlName+"/") ||
		m.Ours() && (strings.HasSuffix(path, protect.StatusSuffix) || strings.HasSuffix(path, protect.EvidenceSuffix)) {
		return place, errors.New(`it is part of the evidence: name the file itself, or use "mopsfs verify --record FILE DATA"`)
	}
	return place, nil
}
