package renew

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"strings"

	"mopsfs/info/text"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
)

// A service is a kind of attester under one hash. It may refuse one hash only.
type service struct {
	by   ledger.Attester
	hash crypto.Hash
}

// outages are the services that have failed in one renewal or migration. They are
// not asked again in it, and all that does not need them goes on.
type outages struct{ list []*outage }

type outage struct {
	service
	err     error
	example string // the path of something that waits for it
	waiting int    // how many documents and directories do
}

func (o *outages) of(s service) *outage {
	for _, down := range o.list {
		if down.service == s {
			return down
		}
	}
	return nil
}

// ask runs a request, unless its service is down, and reports whether it went
// through. An error is returned only if it is not the attester's.
func (o *outages) ask(ctx context.Context, s service, request func() error) (ok bool, err error) {
	if o.of(s) != nil {
		return false, nil
	}
	err = request()
	if errors.Is(err, attest.ErrPending) && ctx.Err() == nil {
		o.list = append(o.list, &outage{service: s, err: err})
		return false, nil
	}
	return err == nil, err
}

// hold notes that a document or directory waits for a service that is down.
func (o *outages) hold(s service, path func() string) {
	down := o.of(s)
	if down.waiting == 0 {
		down.example = text.Line(path())
	}
	down.waiting++
}

// err is nil if no service has failed, and otherwise wraps attest.ErrPending.
func (o *outages) err() error {
	if len(o.list) == 0 {
		return nil
	}
	var formats []string
	var causes []any
	for _, down := range o.list {
		what := "the renewal of attestations waits"
		if down.waiting == 1 {
			what = down.example + " waits"
		} else if down.waiting > 1 {
			what = fmt.Sprintf("%s and %d more wait", down.example, down.waiting-1)
		}
		formats, causes = append(formats, "%s for the %s: %w"), append(causes, what, down.by, down.err)
	}
	return fmt.Errorf(strings.Join(formats, "; "), causes...)
}
