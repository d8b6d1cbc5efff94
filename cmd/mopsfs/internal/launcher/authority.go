//go:build linux

package launcher

import (
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/protect"
	"mopsfs/tsa"
)

// An authorityChoice says who is to give independent dates.
type authorityChoice struct {
	Authority string `json:"authority"` // as --independent takes it
	Roots     []byte `json:"roots"`     // a file to trust for time, if the home needs it
}

// authorityPatience bounds the wait for all the authorities that are tried.
const authorityPatience = time.Minute

// tryAuthority asks for the timestamp of a random number. Roots are tried out in a
// home that is thrown away, so that a failure leaves none of them trusted.
func (l *Launcher) tryAuthority(ctx context.Context, c authorityChoice) error {
	home := l.Home
	if len(c.Roots) > 0 {
		dir, err := os.MkdirTemp("", "mopsfs-")
		if err != nil {
			return err
		}
		defer func() { _ = os.RemoveAll(dir) }()
		home, err = ca.OpenHome(dir, ca.Options{Now: l.Home.Now, Simulation: l.Home.Simulation()})
		if err != nil {
			return err
		}
		if _, err := home.AddTrustFor(ca.ForTime, c.Roots); err != nil {
			return fmt.Errorf("the authority's certificate: %w", err)
		}
	}
	attester, err := tsa.DialIndependent(home, c.Authority)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, authorityPatience)
	defer cancel()
	digest := make([]byte, crypto.SHA256.Size())
	_, _ = rand.Read(digest) // never fails
	_, err = attester.Attest(ctx, crypto.SHA256, digest)
	switch {
	case err == nil:
		return nil
	case c.Authority == tsa.Public:
		return fmt.Errorf("no public authority gave a timestamp. Check the internet connection, or choose None for now. In detail: %w", err)
	}
	return fmt.Errorf("no independent timestamp could be had: %w", err)
}

// setAuthority takes up a choice only once the authority has answered.
func (l *Launcher) setAuthority(ctx context.Context, a archive, c authorityChoice) (outcome, error) {
	if c.Authority != protect.NoAuthority {
		if err := l.tryAuthority(ctx, c); err != nil {
			return outcome{}, err
		}
	}
	return l.chooseAuthority(ctx, a, c)
}

func (l *Launcher) chooseAuthority(ctx context.Context, a archive, c authorityChoice) (outcome, error) {
	if len(c.Roots) > 0 {
		if _, err := l.Home.AddTrustFor(ca.ForTime, c.Roots); err != nil {
			return outcome{}, err
		}
	}
	request := api.Request{Authority: c.Authority, Patience: 3 * time.Second, Timeout: authorityPatience}
	done, err := api.Direct(l.store(a)).Call(ctx, api.Independent, ".", request, nil)
	if e, ok := errors.AsType[*api.Error](err); ok && e.Kind == api.Pending { // it is chosen, and will be asked again
		return outcome{append(done.Notes, e.Message)}, nil
	}
	return outcome{done.Notes}, err
}
