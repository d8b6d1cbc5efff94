//go:build linux

package web

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"mopsfs/test/internal/rig"
)

// A notificationService stands in for the desktop's, and passes on each title and body.
type notificationService struct {
	capabilities []string
	shown        chan string
	answer       <-chan struct{} // closed when it may
}

func (s notificationService) GetCapabilities() ([]string, *dbus.Error) { return s.capabilities, nil }

func (s notificationService) Notify(_ string, _ uint32, _, title, body string, _ []string, _ map[string]dbus.Variant, _ int32) (uint32, *dbus.Error) {
	s.shown <- title + "\n" + body
	<-s.answer
	return 1, nil
}

// withNotifications returns a rig on a bus of its own, and what is shown there.
func withNotifications(t *testing.T, answer <-chan struct{}, capabilities ...string) (*rig.Rig, chan string) {
	r := rig.New(t)
	address := r.SessionBus()
	conn := rig.Must(dbus.Connect(address))
	t.Cleanup(func() { _ = conn.Close() })
	service := notificationService{capabilities, make(chan string, 100), answer}
	r.Check(conn.Export(service, "/org/freedesktop/Notifications", "org.freedesktop.Notifications"))
	rig.Must(conn.RequestName("org.freedesktop.Notifications", dbus.NameFlagDoNotQueue))
	return r.With("DBUS_SESSION_BUS_ADDRESS=" + address), service.shown
}

func awaitNotification(t *testing.T, shown chan string, title string) string {
	t.Helper()
	for timeout := time.After(2 * time.Minute); ; {
		select {
		case text := <-shown:
			if strings.Contains(text, title) {
				return text
			}
		case <-timeout:
			t.Fatalf("no notification says %q", title)
		}
	}
}

func TestNotifications(t *testing.T) {
	const name, tampered = "<b>&\n\xff", "was changed or lost"
	atOnce := make(chan struct{})
	close(atOnce)
	tamper := func(r *rig.Rig) {
		r.Save(name, "text")
		r.Write("store/"+name, "TEXT")
		r.Run("status", "m").Want(1)
	}
	t.Run("many, with markup", func(t *testing.T) {
		t.Parallel()
		r, shown := withNotifications(t, atOnce, "body", "body-markup")
		r.Mount()
		for i := range 50 {
			r.Write(fmt.Sprint("m/", i), "text")
		}
		r.Sync()
		for i := range 50 {
			r.Write(fmt.Sprint("store/", i), "TEXT")
		}
		r.Save(name, "text")
		r.Write("store/"+name, "TEXT")
		r.Run("status", "m/"+name, "m").Want(1)
		wantIn(t, awaitNotification(t, shown, tampered), r.Path("m"), `"&lt;b&gt;&amp;\n\xff": its bytes were changed`)
		time.Sleep(1500 * time.Millisecond)
		rig.Equal(t, "further notifications", len(shown), 0)
	})
	t.Run("a desktop that hangs, without markup", func(t *testing.T) {
		t.Parallel()
		r, shown := withNotifications(t, t.Context().Done(), "body")
		r.Mount()
		tamper(r)
		wantIn(t, awaitNotification(t, shown, tampered), `"<b>&\n\xff"`)
		r.Save("later", "text")
		r.OK("unmount", "m")
		rig.Equal(t, "the mount has waited for it", strings.Contains(r.DaemonLog(), "cannot be notified"), false)
	})
	t.Run("turned off", func(t *testing.T) {
		t.Parallel()
		r, shown := withNotifications(t, atOnce)
		r.Mount("--notify=false")
		tamper(r)
		time.Sleep(1500 * time.Millisecond)
		rig.Equal(t, "notifications", len(shown), 0)
	})
	t.Run("a replica that is lost", func(t *testing.T) {
		t.Parallel()
		r, shown := withNotifications(t, atOnce)
		r.Mount()
		r.OK("replica", "add", "m", r.Path("copy"))
		r.Sh("mv copy gone; touch copy")
		r.Save("a", "text")
		wantIn(t, awaitNotification(t, shown, "The second copy"), "the replica")
	})
}
