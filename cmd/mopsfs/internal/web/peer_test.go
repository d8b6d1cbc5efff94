package web

import (
	"fmt"
	"net"
	"testing"
)

func TestSocketOwner(t *testing.T) {
	client, server := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 40000}, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 8080}
	line := func(at, to net.Addr, state string, user, inode int) string {
		return fmt.Sprintf(" 0: %s %s %s 00000000:00000000 00:00000000 00000000 %d 0 %d 1\n", tableAddress(at), tableAddress(to), state, user, inode)
	}
	ours := line(server, client, "01", 1000, 7)
	if user, ok := socketOwner(ours+line(client, server, "01", 1001, 8), client, server); !ok || user != 1001 {
		t.Errorf("got user %d (%v), want 1001", user, ok)
	}
	for what, table := range map[string]string{
		"only the server's end": ours,
		"a closing socket":      ours + line(client, server, "05", 0, 8),
		"an abandoned socket":   ours + line(client, server, "01", 0, 0),
		"no table":              "",
	} {
		if user, ok := socketOwner(table, client, server); ok {
			t.Errorf("%s is taken for user %d", what, user)
		}
	}
}
