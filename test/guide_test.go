//go:build linux

package test

import (
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

// shellBlocks returns the shell blocks of a page, with the authority at $TSA_URL
// in place of the public ones.
func shellBlocks(t *testing.T, page string) (blocks []string) {
	t.Helper()
	const onLoopback = `--independent "$TSA_URL" --trust tsa-root.pem`
	for _, match := range regexp.MustCompile("(?ms)^```sh\n(.*?)^```$").FindAllStringSubmatch(page, -1) {
		block := strings.ReplaceAll(match[1], "--independent public", onLoopback)
		others := strings.NewReplacer(onLoopback, "", "sync --independent", "").Replace(block)
		if strings.Contains(others, "--independent") || strings.Contains(others, "://") {
			t.Fatalf("this could contact another machine:\n%s", block)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// person returns the rig as someone with a computer of their own.
func person(r *rig.Rig, name string) *rig.Rig {
	r.Check(os.Mkdir(r.Path(name), 0o700))
	return r.With("HOME="+r.Path(name), "MOPSFS_HOME=")
}

// TestGuide runs each shell block of the guide in turn, as the person whom it is for.
func TestGuide(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	url, _ := r.As("authority").Serve("tsa", "127.0.0.1:0")
	r.Write("tsa-root.pem", r.As("authority").OK("trust", "export"))
	media := rig.Must(os.MkdirTemp("/dev/shm", "mopsfs-test-")) //nolint:usetesting // doctor wants the replica on another filesystem
	t.Cleanup(func() { r.Kill(); _ = os.RemoveAll(media) })
	r.Sh(`mkdir "$1/disk" "$1/stick"`, media)
	r = r.With("TSA_URL="+url, "MOPSFS_KEY_PASSWORD=correct horse")

	blocks := shellBlocks(t, string(rig.Must(os.ReadFile("../docs/guide.md"))))
	// next runs the next block, with pairs of what it says and what to run instead.
	next := func(who *rig.Rig, replacements ...string) rig.Result {
		t.Helper()
		script := strings.NewReplacer(append(replacements, "/media", media)...).Replace(blocks[0])
		blocks = blocks[1:]
		return who.Try(script)
	}

	clerk := person(r, "clerk")
	r.Write("clerk/Documents/Lease.pdf", "the lease")
	next(clerk).Want(0)
	next(clerk).Want(0, "ok  independence", "ok  replica", "ok  backup")
	lease := clerk.Status("clerk/Archive/Lease.pdf")
	sameLease := func(who *rig.Rig, path string) {
		t.Helper()
		got := who.Status(path)
		rig.Equal(t, path, r.Read(path)+", "+string(got.State)+", "+got.Signer, "the lease, protected, Records office")
		rig.Equal(t, "its date", got.Since, lease.Since)
		rig.Equal(t, "its independent date", got.IndependentSince, lease.IndependentSince)
	}

	// Only make puts the verifier in the program, so TestREADME has that command.
	listed := next(clerk, "mopsfs verifier", "mopsfs verifier --help").Want(0).Out
	fingerprint := regexp.MustCompile(`(?m)^own .* (\w{4}(?:-\w{4}){5}) `).FindStringSubmatch(listed)[1]

	recipient := person(r, "recipient")
	recipient.Sh("mopsfs trust add --for time tsa-root.pem; mopsfs mount ~/Archive.store ~/Archive")
	next(recipient, "3f9a-61c0-d2e4-7b58-0aa1-9c3d", fingerprint, `# "untrusted"`, `|| test $? = 3 #`).
		Want(0, "state: untrusted", "existed unchanged since", "state: protected", "trust: independent")
	next(recipient).Want(0)
	sameLease(recipient, "recipient/Archive/Lease.pdf")

	clerk.Sh("cd ~/Archive; mkdir Invoices; echo 1 > Invoices/1; mopsfs sync .")
	before := time.Now().Add(time.Second).Truncate(time.Second)
	time.Sleep(time.Until(before.Add(time.Second)))
	clerk.Sh("cd ~/Archive; echo spoilt > Lease.pdf; rm -r Invoices; echo pay > ransom; mopsfs sync .")
	next(clerk, "2 hours ago", before.Format(time.RFC3339)).Want(0)
	sameLease(clerk, "clerk/Archive/Lease.pdf")
	rig.Equal(t, "what is there", clerk.Sh("cd ~/Archive; echo * */*"), "Invoices Lease.pdf Invoices/1\n")

	clerk.Sh("mopsfs retain ~/Archive/Invoices 1y")
	next(clerk).Want(0)
	r.Sh("rm -r clerk") // the new computer sees nothing of the old
	moved := person(r, "moved")
	next(moved).Want(0)
	next(moved).Want(0)
	sameLease(moved, "moved/Archive/Lease.pdf")
	moved.Run("trust", "list").Want(0, fingerprint)
	moved.Sh("echo new > ~/Archive/new; mopsfs sync --independent ~/Archive; mopsfs replica sync ~/Archive")

	next(moved).Want(0)
	successor := person(r, "successor")
	next(successor).Want(0)
	sameLease(successor, "successor/Archive/Lease.pdf")
	successor.Try("rm ~/Archive/Invoices/1").Want(1, "not permitted")
	successor.Sh("echo next > ~/Archive/next; mopsfs sync ~/Archive; mopsfs export ~/Archive/Lease.pdf -o again.mops.zip")
	rig.Equal(t, "the new signer", successor.Status("successor/Archive/next").Signer, "Town archive")
	r.As("stranger").OK("verify", "--trust", media+"/stick/predecessor.pem", "again.mops.zip")
	rig.Equal(t, "blocks that were not run", len(blocks), 0)
}
