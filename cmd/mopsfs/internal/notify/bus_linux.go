package notify

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	service = "org.freedesktop.Notifications"
	object  = "/org/freedesktop/Notifications"

	// patience is how long the desktop has to take a notification.
	patience = 10 * time.Second
)

// sessionBus returns the address of the bus that the environment names, or "".
// It never guesses at one or starts one, as the library would.
func sessionBus() string {
	if address := os.Getenv("DBUS_SESSION_BUS_ADDRESS"); strings.HasPrefix(address, "unix:") {
		return address
	} else if address != "" {
		return ""
	}
	socket := filepath.Join(os.Getenv("XDG_RUNTIME_DIR"), "bus")
	if _, err := os.Stat(socket); err != nil || !filepath.IsAbs(socket) {
		return ""
	}
	return "unix:path=" + dbus.EscapeBusAddressValue(socket)
}

// A desktop is the notification service on a bus. It connects when it is first
// needed and stays so, since a service may withdraw what a client that left has sent.
type desktop struct {
	address string
	conn    *dbus.Conn
	session context.Context // ends the connection
	hangUp  context.CancelFunc
}

func (d *desktop) show(ctx context.Context, m message) (err error) {
	if d.conn != nil && !d.conn.Connected() {
		d.disconnect()
	}
	if d.conn == nil {
		d.session, d.hangUp = context.WithCancel(ctx)
	}
	defer time.AfterFunc(patience, d.hangUp).Stop()
	if d.conn == nil {
		d.conn, err = dbus.Connect(d.address, dbus.WithContext(d.session))
	}
	if err == nil {
		err = d.send(m)
	}
	if err != nil {
		d.disconnect()
	}
	return err
}

func (d *desktop) disconnect() {
	d.hangUp()
	d.conn = nil
}

var escapeMarkup = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;").Replace

func (d *desktop) send(m message) error {
	server := d.conn.Object(service, object)
	var capabilities []string
	if err := server.CallWithContext(d.session, service+".GetCapabilities", 0).Store(&capabilities); err != nil {
		return err
	}
	if slices.Contains(capabilities, "body-markup") {
		m.body = escapeMarkup(m.body)
	}
	const normal, critical byte = 1, 2
	const replacesNone, usualTimeout = uint32(0), int32(-1)
	urgency := normal
	if m.urgent {
		urgency = critical
	}
	hints := map[string]dbus.Variant{"urgency": dbus.MakeVariant(urgency)}
	return server.CallWithContext(d.session, service+".Notify", 0,
		"mopsfs", replacesNone, "dialog-warning", m.title, m.body, []string{}, hints, usualTimeout).Err
}
