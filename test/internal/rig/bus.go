//go:build linux

package rig

import (
	"bufio"
	"strings"
)

// SessionBus starts a D-Bus daemon that starts no services, and returns its address.
func (r *Rig) SessionBus() string {
	r.T.Helper()
	r.Write("bus.conf", `<busconfig><type>session</type><listen>unix:path=`+r.Path("bus")+`</listen><auth>EXTERNAL</auth>
		<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`)
	cmd := r.Command(Tool(r.T, "dbus-daemon"), "--config-file", r.Path("bus.conf"), "--nofork", "--print-address")
	out := Must(cmd.StdoutPipe())
	r.Check(cmd.Start())
	r.T.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	address, err := bufio.NewReader(out).ReadString('\n')
	r.Check(err)
	return strings.TrimSpace(address)
}
