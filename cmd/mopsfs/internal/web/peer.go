package web

import (
	"encoding/binary"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
)

// AdmitOwnUserOnly has a site on 127.0.0.1 hang up on the programs of every other
// user, whatever link or token they have. It is called before Serve. It takes
// Linux's table of sockets, and admits nobody without.
func (s *Site) AdmitOwnUserOnly() { s.listener = ownUserListener{s.listener} }

type ownUserListener struct{ net.Listener }

func (l ownUserListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || fromOwnUser(conn) {
			return conn, err
		}
		_ = conn.Close()
	}
}

func fromOwnUser(conn net.Conn) bool {
	for range 3 { // the kernel may skip a line while sockets come and go
		table, _ := os.ReadFile("/proc/net/tcp")
		if user, ok := socketOwner(string(table), conn.RemoteAddr(), conn.LocalAddr()); ok {
			return user == os.Geteuid()
		}
	}
	return false
}

// socketOwner returns the user who has the socket at one address that is connected to another.
func socketOwner(table string, at, to net.Addr) (user int, ok bool) {
	const established = "01"
	local, remote := tableAddress(at), tableAddress(to)
	for line := range strings.Lines(table) {
		f := strings.Fields(line)
		// A socket that its program has closed has no inode, and may pass for root's.
		if len(f) > 9 && f[1] == local && f[2] == remote && f[3] == established && f[9] != "0" {
			user, err := strconv.Atoi(f[7])
			return user, err == nil
		}
	}
	return 0, false
}

// tableAddress writes an address as /proc/net/tcp does.
func tableAddress(a net.Addr) string {
	tcp, ok := a.(*net.TCPAddr)
	if !ok || tcp.IP.To4() == nil {
		return ""
	}
	return fmt.Sprintf("%08X:%04X", binary.NativeEndian.Uint32(tcp.IP.To4()), tcp.Port)
}
