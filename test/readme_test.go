package test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// readmeScript returns the README's shell blocks as one script, in which
// "make test" only says what it would do.
func readmeScript(t *testing.T, readme string) string {
	return `make() { if [ "$1" = test ]; then command make -n "$@"; else command make "$@"; fi; }` + "\ncd src\n" +
		strings.Join(shellBlocks(t, readme), "")
}

func goEnv(name string) string {
	return strings.TrimSpace(string(rig.Must(exec.Command("go", "env", name).Output())))
}

// lendGo shows root's Go distribution, modules and build cache under "go", and
// runs the script in $1 as an ordinary user. What that adds to the cache stays
// in the rig.
var lendGo = `mkdir -p go/{root,modules,cache,added,work}
	mount --bind -o ro "$GOROOT" go/root; mount --bind -o ro "$GOMODCACHE" go/modules
	for entry in "$GOCACHE"/??; do echo "go/added/${entry##*/}"; done | xargs mkdir
	date +%s > go/added/trim.txt
	chown -R 65534:65534 go/added src user tmp
	mount -t overlay -o "lowerdir=$GOCACHE,upperdir=go/added,workdir=go/work" none go/cache
	export GOROOT=$PWD/go/root GOMODCACHE=$PWD/go/modules GOCACHE=$PWD/go/cache
	PATH=$GOROOT/bin:/usr/bin:/bin ` + asUser("65534") + `bash -ec "$1"`

func TestREADME(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "make")
	r := rig.New(t)
	r.NeedFUSE()
	copyCheckout(r)
	r.Sh("mkdir tmp")
	url, _ := r.As("authority").Serve("tsa", "127.0.0.1:0")
	r.Write("src/tsa-root.pem", r.As("authority").OK("trust", "export"))

	r = r.With("MOPSFS_HOME=", "TMPDIR="+r.Path("tmp"), "TSA_URL="+url, "GOPROXY=off", "GOFLAGS=-buildvcs=false",
		"GOROOT="+goEnv("GOROOT"), "GOMODCACHE="+goEnv("GOMODCACHE"), "GOCACHE="+goEnv("GOCACHE"))
	script := readmeScript(t, r.Read("src/README.md")) + "mopsfs verify --json ~/Archive.store/contract.txt > ~/verdict\n"
	var result rig.Result
	if os.Geteuid() == 0 {
		result = isolated(r, lendGo, script)
	} else {
		result = r.Try(`PATH=$GOROOT/bin:/usr/bin:/bin bash -ec "$1"`, script)
	}
	result.Want(0, "state: protected\npath: hello.txt", "go test ", "trust: local", "contract.txt\nsince: ", "trust: independent")
	r.As("recipient").Run("verify", "--trust-time", "src/tsa-root.pem", "user/contract.mops.zip").Want(3, "existed unchanged since")
	verdict := rig.Lines[status.Status](t, r.Read("user/verdict"))[0]
	rig.Equal(t, "trust after the move", verdict.Trust(), "independent")
}
