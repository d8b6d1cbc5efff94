package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/cmd/mopsfs/internal/shell"
	"mopsfs/evidence"
	"mopsfs/info/text"
)

// hostOf returns the name of the user on whose shared mount this one is a guest.
func hostOf(place mounts.Place) (owner string, isGuest bool) {
	if place.Mount == nil || !place.Mount.ForGuest() {
		return "", false
	}
	return api.UserName(place.Mount.Owner), true
}

func (s *session) printNote(format string, args ...any) {
	fmt.Fprintln(s.stderr, "mopsfs: note:", text.Line(fmt.Sprintf(format, args...)))
}

func rootsCommand(place mounts.Place) string {
	return "mopsfs trust export " + shell.Quote(place.Mount.Dir)
}

// forGuest returns the request for verdicts on a path. A guest who has chosen no
// trust of their own gets the mount's, as in its status files. Either way they are told.
func (v *verdicts) forGuest(r api.Request, t evidence.Trust, path string) api.Request {
	place, _ := mounts.Locate(path) // the call tells of an error
	owner, isGuest := hostOf(place)
	if !isGuest {
		return r
	}
	chosen := len(t.Roots)+len(t.Time)+len(t.Dates)+len(t.Lists)+len(t.Logs)+len(t.TimeLogs)+len(v.required) > 0 || v.policyRef != ""
	whose := fmt.Sprintf("your own trust; the mount's roots come from: %s", rootsCommand(place))
	if !chosen {
		r.Trust, whose = nil, fmt.Sprintf("%s's trust, since you have chosen none", owner)
	}
	if !v.toldOfTrust {
		v.toldOfTrust = true
		v.printNote("%s's mount checks what you may read, by %s", owner, whose)
	}
	return r
}

// explainGuestExport tells a guest what they have exported.
func (s *session) explainGuestExport(place mounts.Place, paths []string) {
	owner, isGuest := hostOf(place)
	if !isGuest {
		return
	}
	s.printNote("the proofs are signed by %s's mount; a recipient needs the roots from: %s", owner, rootsCommand(place))
	if slices.ContainsFunc(paths, func(path string) bool { stat, err := os.Stat(path); return err == nil && stat.IsDir() }) {
		s.printNote("it holds what you may read; only a folder that is wholly yours comes with its history, and is proved complete")
	}
}

// exportRootsOf prints the roots of the home that serves a mount.
func (s *session) exportRootsOf(path string) error {
	place, err := locate(path)
	if err == nil && place.Mount == nil {
		err = errors.New("it is not mounted; without a path, this prints your own roots")
	}
	if err != nil {
		return about(path, err)
	}
	done, err := api.Dial(place.Mount.Dial).Call(s.ctx, api.Roots, ".", api.Request{}, nil)
	if err != nil {
		return about(path, err)
	}
	_, err = io.WriteString(s.stdout, done.Roots)
	return err
}
