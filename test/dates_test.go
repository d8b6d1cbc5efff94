package test

import (
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestStatusEndsWithDates(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	wantLast := func(want string, args ...string) {
		t.Helper()
		lines := strings.Split(strings.TrimSpace(r.OK(args...)), "\n")
		if !strings.HasPrefix(lines[len(lines)-1], want) {
			t.Errorf("%s should end with %q: %q", args, want, lines)
		}
	}
	r.Sync()
	wantLast("dates: there is no protected file", "status", "m")
	r.Save("dir/a", "a")
	r.Save("b", "b")
	wantLast("dates: none independent (2 protected files); the date is only the owner's word: run mopsfs renew "+r.Path("store"), "status", "m")
	rig.Equal(t, "for a file", strings.Contains(r.OK("status", "m/b"), "dates:"), false)
	rig.Equal(t, "in JSON", strings.Contains(r.OK("status", "--json", "m"), "dates"), false)
	r.OK("unmount", "m")

	outsider := r.As("outsider")
	url, _ := outsider.Serve("tsa", "127.0.0.1:0")
	r.Write("root.pem", outsider.OK("trust", "export"))
	r.OK("trust", "add", "--for", "time", "root.pem")
	r.Mount("--tsa", url)
	r.Save("other/c", "c")
	wantLast("dates: all independent (1 protected file)", "status", "m/other")
	r.OK("unmount", "m")
	r.Mount("--tsa", "local")
	r.Save("other/d", "d")
	const some = "dates: some independent (1 of 2 protected files); for 1, the date is only the owner's word"
	wantLast(some, "verify", "m/other")
	wantLast(some, "verify", "--report", "report.html", "m/other")
}
