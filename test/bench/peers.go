//go:build linux

package main

import (
	"fmt"
	"os"
	"slices"
)

// A subject shows the directory "under" at "m".
type subject struct{ name, init, mount, unmount, settle string }

var subjects = []subject{
	{"disk", "true", "rmdir m; ln -s under m", "rm m; mkdir m", "true"},
	{"bindfs", "true", "bindfs --no-allow-other under m", "fusermount3 -u m", "true"},
	{"gocryptfs", "gocryptfs -q -init -scryptn 10 -passfile password under", "gocryptfs -q -passfile password under m", "fusermount3 -u m", "true"},
	{"mopsfs", "true", "mopsfs mount under m", "mopsfs unmount m", "mopsfs sync m"},
}

// A work is timed on a fresh mount, so that the kernel has cached nothing of
// the mount, while the disk's own cache is warm.
type work struct {
	row, name, script string
	writes            bool
	neededBy          []string // the rows that read what it writes
	peer              string
	target            float64
}

const untar4 = `for i in 1 2 3 4; do mkdir m/$i; tar xf src.tar -C m/$i & pids+=($!); done; for pid in "${pids[@]}"; do wait $pid; done`

var works = []work{
	{"untar", "untar Go's src", "tar xf src.tar -C m/", true, []string{"list", "read", "verify", "stamp"}, "bindfs", 1.1},
	{"list", "ls -lR of it", "ls -lR m/ > /dev/null", false, nil, "bindfs", 1},
	{"read", "read all of it", "find m/src -type f -exec cat {} + > /dev/null", false, nil, "bindfs", 1},
	{"write", "write 1 GiB, fsync", "dd if=gib of=m/gib bs=1M conv=fsync status=none", true, []string{"reread"}, "gocryptfs", 0.7},
	{"reread", "read it back", "dd if=m/gib of=/dev/null bs=1M status=none", false, nil, "gocryptfs", 0.6},
	{"untar4", "four untars at once", untar4, true, nil, "bindfs", 1.5},
}

// verifyTarget is how many times as long as sha256sum it may take.
const verifyTarget = 1.5

const (
	prepare = `mkdir -p m; echo bench > password
		tar cf src.tar --mode u+w -C "$(go env GOROOT)" src; mkdir plain; tar xf src.tar -C plain
		(cd plain; find src -type f -exec sha256sum {} + > ../sums)
		openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout tsa.key -out tsa.pem -subj /CN=bench \
			-addext extendedKeyUsage=critical,timeStamping 2> /dev/null
		printf '%s\n' '[tsa]' default_tsa=t '[t]' serial=serial signer_cert=tsa.pem signer_key=tsa.key signer_digest=sha256 \
			default_policy=1.2.3.4 digests=sha256 > tsa.conf; echo 01 > serial; wc -l < sums`
	stampSample = 200
	stampEach   = `find plain/src -type f | sed -n 1,%dp | while read -r f; do
		openssl ts -query -data "$f" -cert -out q; openssl ts -reply -config tsa.conf -queryfile q -out r; done 2> /dev/null`
)

func (b bench) peers(rounds int) {
	files := b.number(prepare)
	if b.wants("write", "reread") {
		b.sh("head -c 1G /dev/urandom > gib")
	}
	chosen := slices.DeleteFunc(slices.Clone(works), func(w work) bool { return !b.wants(w.row) && !b.wants(w.neededBy...) })
	// Of the other filesystems, chosen rows need only their peers.
	present := slices.DeleteFunc(slices.Clone(subjects), func(s subject) bool {
		return s.name != "disk" && s.name != "mopsfs" && !slices.ContainsFunc(chosen, func(w work) bool { return w.peer == s.name && b.wants(w.row) })
	})
	seconds := map[string][]float64{}
	note := func(key string, r run) { seconds[key] = append(seconds[key], r.seconds) }
	for round := range rounds {
		for i := range present {
			b.round(present[(i+round)%len(present)], chosen, note)
		}
		if b.wants("stamp") {
			note("openssl", b.time(fmt.Sprintf(stampEach, stampSample)))
		}
		fmt.Fprintf(os.Stderr, "round %d of %d\n", round+1, rounds)
	}
	b.sh("rm -rf gib plain src.tar")
	fmt.Printf("Medians of %d rounds, in seconds; %.0f files.\n\n", rounds, files)
	b.printPeers(seconds, files)
}

// round does each work once on a new store.
func (b bench) round(s subject, chosen []work, note func(key string, r run)) {
	b.sh("mkdir under; " + s.init)
	for _, w := range chosen {
		b.at(w.row).sh(s.mount)
		if w.writes {
			w.script += "; " + s.settle
		}
		note(w.row+s.name, b.time(w.script))
		b.sh(s.unmount)
		if w.row == "untar" && s.name == "mopsfs" && b.wants("verify") {
			note("verify", b.at("verify").time("mopsfs verify under"))
			note("sha256sum", b.time("cd plain; sha256sum --quiet -c ../sums"))
		}
	}
	b.sh("rm -rf under home")
}

func (b bench) printPeers(seconds map[string][]float64, files float64) {
	fmt.Println("| Work | disk | bindfs | gocryptfs | mopsfs | Ratio | Target |\n|---|---|---|---|---|---|---|")
	for _, w := range works {
		if !b.wants(w.row) {
			continue
		}
		fmt.Printf("| %s |", w.name)
		for _, s := range subjects {
			if times := seconds[w.row+s.name]; len(times) > 0 {
				fmt.Printf(" %.2f", median(times))
			}
			fmt.Print(" |")
		}
		ratio := median(seconds[w.row+"mopsfs"]) / median(seconds[w.row+w.peer])
		fmt.Printf(" %.2f × %s | %.1f, %s |\n", ratio, w.peer, w.target, met(ratio <= w.target))
	}
	if b.wants("verify") {
		verify, sums := median(seconds["verify"]), median(seconds["sha256sum"])
		fmt.Printf("| verify it, unmounted | %.2f (sha256sum -c) | | | %.2f | %.2f × | %.1f, %s |\n",
			sums, verify, verify/sums, verifyTarget, met(verify <= verifyTarget*sums))
	}
	if b.wants("stamp") {
		theirs, ours := 1000*median(seconds["openssl"])/stampSample, 1000*median(seconds["untarmopsfs"])/files
		fmt.Printf("| per file of the untar, in ms | %.2f (openssl ts) | | | %.2f | %.0f × faster | 20, %s |\n", theirs, ours, theirs/ours, met(theirs >= 20*ours))
	}
	fmt.Println()
}
