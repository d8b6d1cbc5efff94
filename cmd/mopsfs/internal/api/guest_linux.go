package api

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/user"
	"reflect"
	"slices"
	"strconv"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// This file says what guests may ask for: the users of a shared mount other than the
// one who made it. Whatever it does not list is refused. Which names they may read
// and change is for protect.Guest to say.

// guestOptions has the operations that are open to guests. Each keeps those of a
// request's options that they may give, besides its patience.
var guestOptions = map[Operation]func(Request) Request{
	Status: func(r Request) Request {
		return Request{Reread: r.Reread, Trust: r.Trust, Proofs: r.Proofs, Brief: r.Brief}
	},
	overview: func(r Request) Request { return Request{Reread: r.Reread, Trust: r.Trust} },
	list: func(r Request) Request {
		return Request{Offset: r.Offset, Limit: r.Limit, Search: r.Search, Deleted: r.Deleted}
	},
	details: func(r Request) Request { return Request{Version: r.Version} },
	Log:     func(Request) Request { return Request{} },
	Roots:   func(Request) Request { return Request{} },
	// The command always sends "signers", which is passed over.
	Sync:    func(r Request) Request { return Request{Timeout: r.Timeout, Signers: r.Signers} },
	Restore: func(r Request) Request { return Request{Version: r.Version, To: r.To} },
	rename:  func(r Request) Request { return Request{To: r.To} },
	remove:  func(r Request) Request { return Request{Force: r.Force} },
}

// openToGuests reports whether guests have a route.
func openToGuests(route string) bool {
	for op := range guestOptions {
		if op.route() == route {
			return true
		}
	}
	return slices.Contains([]string{"GET " + ChangesRoute, "GET " + exportRoute, "GET " + fileRoute, "GET " + reportRoute, "PUT " + fileRoute}, route)
}

const (
	// maxGuestPatience bounds how long a guest can have a failing attester tried.
	maxGuestPatience = time.Minute
	// guestGather is how long a guest's answer waits for the changes that follow a first one.
	guestGather = time.Second
)

// UserName returns the name of a user, or failing that the number.
func UserName(uid int) string {
	if u, err := user.LookupId(strconv.Itoa(uid)); err == nil {
		return u.Username
	}
	return fmt.Sprintf("user %d", uid)
}

// ownerOnly is a refusal, with whom to turn to.
func ownerOnly(why string) *Error {
	return &Error{Refused, fmt.Sprintf("%s; ask %s, who has mounted the archive", why, UserName(os.Geteuid()))}
}

// admit passes on the owner's requests as they are, and a guest's as that guest's if
// the route is open to them.
func (s *Server) admit(route string, next http.HandlerFunc) http.HandlerFunc {
	if s.SharedAt == "" {
		return next
	}
	open := openToGuests(route)
	return func(w http.ResponseWriter, r *http.Request) {
		p, overSocket := r.Context().Value(peerKey{}).(*peer)
		if !overSocket || p != nil && p.isOwner() {
			next(w, r)
			return
		}
		if p == nil || !open {
			refuseGuest(w, r, ownerOnly("on a shared mount this is for its owner alone"))
			return
		}
		guest, err := s.Store.Guest(s.SharedAt, p.uid, p.gid, p.groups)
		if err != nil {
			refuseGuest(w, r, errorOf(err))
			return
		}
		next(w, r.WithContext(protect.WithGuest(r.Context(), guest)))
	}
}

// refuseGuest first reads the request, unless that is long. A client that is still
// sending would otherwise see a broken pipe in place of the reason.
func refuseGuest(w http.ResponseWriter, r *http.Request, why *Error) {
	_, _ = io.CopyN(io.Discard, r.Body, 4<<20)
	Refuse(w, http.StatusForbidden, Refused, why.Message)
}

// confineGuest refuses the options that a guest may not give.
func (c *call) confineGuest(op Operation) error {
	if c.guest == nil {
		return nil
	}
	allowed := guestOptions[op](c.Request)
	allowed.Patience = c.Patience // which the pages send with every request
	switch {
	case !reflect.DeepEqual(c.Request, allowed):
		return ownerOnly("on a shared mount one of these options is for its owner alone")
	case c.Trust != nil && !BuiltInPolicy(c.Trust.Policy):
		return &Error{Refused, "on another user's mount the policy must be a built-in one; for any other, export the files and verify the bundle"}
	}
	c.Patience = min(c.Patience, maxGuestPatience)
	return nil
}

// resolve returns the name at a path. A guest is not told whether one that they may not
// read is there.
func (s *Server) resolve(ctx context.Context, path string) (protect.Name, error) {
	name, err := s.Store.Resolve(path)
	if guest := protect.GuestOf(ctx); guest != nil && (err != nil || !guest.Sees(name)) {
		return protect.Name{}, ownerOnly("there is nothing under that name that you may read")
	}
	return name, err
}

// destination returns the name that the option "to" gives.
func (c *call) destination() (protect.Name, error) {
	to, err := c.Store.Resolve(string(c.To))
	if c.guest != nil && (err != nil || !c.guest.MayChange(to)) {
		return to, protect.ErrNotPermitted
	}
	return to, err
}

// syncName is Name.Sync. A guest is told only of what they may read.
func (c *call) syncName(ctx context.Context, name protect.Name) (open int, err error) {
	open, syncErr := name.Sync(ctx, c.syncOptions())
	if c.guest == nil || c.Store.ReadOnly() || open == 0 && syncErr == nil {
		return open, syncErr
	}
	open = 0
	err = name.Walk(c.ctx, protect.Check{Depth: protect.Predict}, func(st status.Status) error {
		switch {
		case st.State == status.Open:
			open++
		case syncErr != nil && st.State == evidence.Pending:
			return fmt.Errorf("%w: %s", protect.ErrPending, st.Line())
		}
		return nil
	})
	if err == nil && syncErr != nil {
		kind := Pending
		if errors.Is(syncErr, protect.ErrNotProtected) {
			kind = NotProtected
		}
		return open, &Error{kind, ownerOnly("not all could be protected, for a reason that may lie outside your files").Message}
	}
	return open, err
}

// markKey keeps the marks that guests get from telling how many changes there have been.
var markKey = rand.Text()

func guestMark(count uint64) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d", markKey, count))
	return fmt.Sprintf("%x", sum[:12])
}

func (s *Server) guestChanges(w http.ResponseWriter, r *http.Request) {
	ctx, since := r.Context(), r.URL.Query().Get("since")
	if now := s.Store.AwaitChange(ctx, 0); guestMark(now) == since {
		s.Store.AwaitChange(ctx, now)
	}
	if since != "" {
		pause(ctx, guestGather)
	}
	NewReply(w).End(Outcome{Mark: guestMark(s.Store.AwaitChange(ctx, 0))}, nil)
}
