// Package notify shows a mount's alerts on the desktop, by the Desktop
// Notifications Specification.
package notify

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"mopsfs/protect"
)

// A pace says how long a Notifier waits.
type pace struct {
	gather time.Duration // for more alerts, before it shows the first
	quiet  time.Duration // between two notifications of one kind
	retry  time.Duration // after a failure, as at a login before the desktop is up
}

// A Notifier shows alerts, those of a kind together. It is safe for concurrent use.
type Notifier struct {
	archive string
	show    func(context.Context, message) error
	pace    pace
	wake    chan struct{} // holds a token when an alert has come

	mu      sync.Mutex
	waiting map[protect.AlertKind]group
}

// A group is the alerts of a kind that have not been shown.
type group struct {
	first []protect.Alert // up to maxListed
	count int
}

const maxListed = 3

func (g group) plus(later group) group {
	all := slices.Concat(g.first, later.first)
	return group{all[:min(len(all), maxListed)], g.count + later.count}
}

// Start returns a Notifier for the mount at a directory, which works until ctx
// ends. It returns nil if the environment names no session bus.
func Start(ctx context.Context, dir string, log *slog.Logger) *Notifier {
	address := sessionBus()
	if address == "" {
		return nil
	}
	n := newNotifier(dir, (&desktop{address: address}).show, pace{gather: time.Second, quiet: 5 * time.Minute, retry: 30 * time.Second})
	go n.run(ctx, log)
	return n
}

func newNotifier(dir string, show func(context.Context, message) error, p pace) *Notifier {
	return &Notifier{archive: dir, show: show, pace: p, wake: make(chan struct{}, 1), waiting: map[protect.AlertKind]group{}}
}

// Tell has an alert shown. It never waits for the desktop.
func (n *Notifier) Tell(a protect.Alert) {
	n.mu.Lock()
	n.waiting[a.Kind] = n.waiting[a.Kind].plus(group{[]protect.Alert{a}, 1})
	n.mu.Unlock()
	select {
	case n.wake <- struct{}{}:
	default:
	}
}

func (n *Notifier) kinds() []protect.AlertKind {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Sorted(maps.Keys(n.waiting))
}

// showKind shows what waits of a kind. If that fails, it waits on.
func (n *Notifier) showKind(ctx context.Context, kind protect.AlertKind) error {
	n.mu.Lock()
	g := n.waiting[kind]
	delete(n.waiting, kind)
	n.mu.Unlock()
	err := n.show(ctx, compose(n.archive, kind, g))
	if err != nil {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.waiting[kind] = g.plus(n.waiting[kind])
	}
	return err
}

func (n *Notifier) run(ctx context.Context, log *slog.Logger) {
	notBefore, failing := map[protect.AlertKind]time.Time{}, false
	for {
		if len(n.kinds()) == 0 {
			select {
			case <-ctx.Done():
			case <-n.wake:
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(n.pace.gather):
		}
		for _, kind := range n.kinds() {
			if time.Now().Before(notBefore[kind]) {
				continue
			}
			err, pause := n.showKind(ctx, kind), n.pace.quiet
			if err != nil {
				pause = n.pace.retry
			}
			if err != nil && !failing && ctx.Err() == nil {
				log.Warn("the desktop cannot be notified, and will be tried again", "reason", err.Error())
			}
			notBefore[kind], failing = time.Now().Add(pause), err != nil
		}
	}
}
