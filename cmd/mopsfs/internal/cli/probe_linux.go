package cli

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"mopsfs/cmd/mopsfs/internal/api"
)

// probePatience is how long a command waits to learn whether an address is right.
const probePatience = 3 * time.Second

// warnOfSilence connects to the attesters that a store has just been told to
// remember, so that a mistyped address is found now, and not by files that stay
// pending. It sends no request, which might cost money or budget. It reports
// whether all were reached.
func (s *session) warnOfSilence(addresses []string) bool {
	ctx, cancel := context.WithTimeout(s.ctx, probePatience)
	defer cancel()
	failures := make([]error, len(addresses))
	var probes sync.WaitGroup
	for i, address := range addresses {
		probes.Go(func() { failures[i] = connect(ctx, address) })
	}
	probes.Wait()
	for _, err := range failures {
		s.warnOfAddress(err)
	}
	return cmp.Or(failures...) == nil
}

// warnOfRefusal finds an address at which something listens that is no TSA. A TSA
// that is new to a store is asked at once to cover what is there, and this waits
// for the outcome.
func (s *session) warnOfRefusal(mountPoint string, tsas []string) {
	if len(tsas) == 0 || slices.ContainsFunc(tsas, s.theHome.HasHeard) {
		return
	}
	_, err := s.callOne(api.Sync, mountPoint, api.Request{Timeout: probePatience}, nil)
	if err != nil && !slices.ContainsFunc(tsas, s.theHome.HasHeard) {
		s.warnOfAddress(fmt.Errorf("no timestamp has come from %s yet (%w)", strings.Join(tsas, " or "), err))
	}
}

func (s *session) warnOfAddress(err error) {
	if err != nil && s.ctx.Err() == nil {
		s.printWarning(fmt.Errorf("%w; the store remembers the address and waits for it, so if it is wrong, give the flag again with the right one", err))
	}
}

func connect(ctx context.Context, address string) error {
	u, err := url.Parse(address)
	if err != nil {
		return nil // it has been checked, and the error would repeat a password
	}
	u.User = nil
	if proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: u}); proxy != nil {
		return nil // only the proxy could tell
	}
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), u.Scheme)))
	if err != nil {
		return fmt.Errorf("%s does not answer (%w)", u, err)
	}
	_ = conn.Close()
	return nil
}
