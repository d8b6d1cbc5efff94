package notify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"mopsfs/protect"
)

func TestAlertsAreGroupedPacedAndKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shown, upAt := make(chan message, 100), time.Now().Add(10*time.Second)
		n := newNotifier("/a", func(_ context.Context, m message) error {
			if time.Now().Before(upAt) {
				return errors.New("no desktop yet")
			}
			shown <- m
			return nil
		}, pace{gather: time.Second, quiet: 5 * time.Minute, retry: 30 * time.Second})
		go n.run(t.Context(), slog.New(slog.DiscardHandler))
		after := func(wait time.Duration, words ...string) {
			t.Helper()
			time.Sleep(wait)
			if len(shown) != len(words) {
				t.Fatalf("%d notifications, want %q", len(shown), words)
			}
			for _, w := range words {
				if m := <-shown; !strings.Contains(m.body, w) {
					t.Errorf("%q is not in %q", w, m.body)
				}
			}
		}
		for i := range 1000 {
			n.Tell(protect.Alert{Kind: protect.AlertTampered, Path: fmt.Sprint(i), Reason: "changed"})
		}
		after(time.Minute, "0: changed\n1: changed\n2: changed\nand 997 more")
		n.Tell(protect.Alert{Kind: protect.AlertTampered, Path: "late", Reason: "changed"})
		n.Tell(protect.Alert{Kind: protect.AlertRenewalFailed, Path: ".", Reason: "no answer"})
		after(time.Minute, "In /a:\nno answer")
		after(5*time.Minute, "late: changed")
		after(time.Hour)
	})
}

func TestNamesStayShortValidLines(t *testing.T) {
	a := protect.Alert{Path: "a\nb\xff" + strings.Repeat("ü", 4000), Reason: "x\x00y"}
	body := compose("/a", protect.AlertTampered, group{[]protect.Alert{a}, 1}).body
	if !utf8.ValidString(body) || strings.Contains(body, "\x00") || strings.Count(body, "\n") != 2 || len(body) > 1000 {
		t.Errorf("the body is %q", body)
	}
}

func TestOnlyTheEnvironmentNamesABus(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(dir+"/bus", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ address, runtime, want string }{
		{"", "", ""}, {"", dir + "/absent", ""}, {"disabled:", dir, ""}, {"autolaunch:", "", ""},
		{"", dir, "unix:path=" + dir + "/bus"}, {"unix:path=" + dir + "/other", dir, "unix:path=" + dir + "/other"},
	} {
		t.Setenv("DBUS_SESSION_BUS_ADDRESS", c.address)
		t.Setenv("XDG_RUNTIME_DIR", c.runtime)
		if got := sessionBus(); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
