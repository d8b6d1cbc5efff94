//go:build linux

// Package verifier drives the page that "mopsfs verifier" writes, in Chromium and
// Firefox. With MOPSFS_SCREENSHOTS set to a directory, it leaves pictures there.
package verifier

import (
	"crypto/sha256"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"mopsfs/evidence"
	"mopsfs/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// markup is a name that would run a script wherever it was taken for HTML.
const markup = `<img src=x onerror="alert(1)"> & 'q' ü.html`

func TestBrowsers(t *testing.T) {
	r := rig.New(t)
	fingerprint := send(r)
	t.Logf("the page has %d bytes", rig.Must(os.Stat(rig.VerifierPage(t))).Size())
	samples := slices.Concat(ownSamples(r), sharedSamples(t))
	states := map[any]int{}
	for i := range samples {
		samples[i].ask(r)
		for _, v := range samples[i].want {
			states[v["state"]]++
		}
	}
	t.Logf("%d samples, with the verdicts %v", len(samples), states)
	for name, start := range map[string]func(*rig.Rig) browser{"Chromium": startChromium, "Firefox": startFirefox} {
		t.Run(name, func(t *testing.T) {
			p := openPage(t, start(rig.New(t)))
			p.picture("empty")
			testStranger(p, r, fingerprint)
			testHandledFiles(p, r)
			if name != "Firefox" { // whose remote control cannot choose a folder
				testFolders(p, r)
			}
			testLargeFile(p, r)
			testNoNetwork(p)
			for _, s := range samples {
				s.compare(p)
			}
			p.picture("last")
		})
	}
}

// send has a sender, whom an outside TSA dates, make what the recipient is given. It
// returns the sender's fingerprint.
func send(r *rig.Rig) string {
	address, _ := r.As("tsa").Serve("tsa", "127.0.0.1:0")
	r.As("tsa").Sh("mopsfs trust export > tsa.pem")
	r.As("stranger").Sh("mopsfs trust export > other.pem")
	r.Sh(`mkdir -p store/old; echo "We agree." >store/"$1"; echo "We agreed." >store/old/b.txt
		mopsfs ca config --name "Ada Lovelace"
		mopsfs protect store --tsa "$2" --trust tsa.pem
		mopsfs export store -o x.mops.zip; mv x.mops.zip "x.mops (1).zip"
		mopsfs export store/old/b.txt -o b.asice; mv b.asice attachment
		mopsfs trust export >roots.pem
		python3 -m zipfile -e "x.mops (1).zip" unzipped; cp -r unzipped changed; chmod -R u+w changed; echo "We never agreed." >changed/old/b.txt
		truncate -s 96M large; echo sesame >pw; mopsfs ca issue Signer -o k.p12 --password-file pw
		mopsfs sign --key k.p12 --password-file pw large -o large.mops.zip`, markup, address)
	return evidence.Fingerprint(r.Status("store/old/b.txt").SignerID)
}

func testStranger(p page, r *rig.Rig, fingerprint string) {
	p.add(r.Path("x.mops (1).zip"))
	p.see("The sender is unknown", "They all match", fingerprint, markup)
	p.choose("[name=time-roots]", r.Path("tsa.pem"))
	p.see("Existed unchanged since", "for all 2 documents", "The rest is not proved", "Untrusted", "It matches", fingerprint)
	p.picture("stranger")
	p.press("trust this sender")
	p.see("Everything is protected", "2 of 2 documents", "Ada Lovelace", "For this check you trust "+fingerprint)
	p.picture("protected")

	p.press("Print a report")
	p.until(`document.getElementById('printed')?.contentDocument.body?.innerText.includes('Evidence report')`)
	report := p.evaluate(`document.getElementById('printed').contentDocument.body.innerText`)
	for _, words := range []string{"items were protected", markup, fmt.Sprintf("%x", sha256.Sum256([]byte("We agreed.\n")))} {
		rig.Equal(p.t, "the report has "+words, strings.Contains(report, words), true)
	}
	p.press("Close")
	rig.Equal(p.t, "elements made of a name", p.evaluate(`String(document.querySelectorAll('img[src=x]').length)`), "0")
	p.press("Stop trusting")
	p.see("Existed unchanged since")
}

func testHandledFiles(p page, r *rig.Rig) {
	// A container has no roots of its own. Those that come with it are offered if it needs them.
	p.clear()
	p.add(r.Path("attachment"), r.Path("other.pem"))
	p.see("ASiC container", "Certificates", "cannot be relied on", "get their roots")
	p.add(r.Path("roots.pem"))
	p.see("Untrusted", "from roots.pem")
	p.press("trust this sender")
	p.see("Everything is protected", "could have backdated")

	p.clear()
	p.add(r.Path("store/old/b.txt"))
	p.see("Now add its record")
}

func testFolders(p page, r *rig.Rig) {
	p.clear()
	p.setFiles("[name=roots]", []string{r.Path("roots.pem")})
	p.choose("[name=folder]", r.Path("unzipped"))
	p.see("Unzipped bundle", "Everything is protected", "2 of 2 documents")
	p.choose("[name=folder]", r.Path("changed"))
	p.see("Something was changed", "changed/old/b.txt")
	p.picture("tampered")
}

// testLargeFile also takes the file away, which must not look like tampering.
func testLargeFile(p page, r *rig.Rig) {
	p.clear()
	r.Sh("ln -f large.mops.zip passing.zip")
	p.setFiles("[name=roots]", []string{r.Path("roots.pem")})
	p.add(r.Path("passing.zip"))
	p.see("Signed, with no timestamp yet")
	if memory := rig.Must(strconv.Atoi(p.evaluate(`String(lastReply.memory)`))); memory > 80<<20 {
		p.t.Errorf("a file of 96 MiB took %d MiB of memory", memory>>20)
	}
	r.Check(os.Remove(r.Path("passing.zip")))
	p.press("Check again")
	p.see("could not be checked", "the browser cannot read passing.zip")
}

// testNoNetwork has the page and a worker of its making ask a server of ours.
func testNoNetwork(p page) {
	var connections atomic.Int32
	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.Config.ConnState = func(net.Conn, http.ConnState) { connections.Add(1) }
	server.Start()
	defer server.Close()
	p.evaluate(fmt.Sprintf(`{
		const url = %s, ask = "fetch('" + url + "', { mode: 'no-cors' }).catch(() => {}).then(() => postMessage(0))";
		window.ended = 0;
		fetch(url, { mode: 'no-cors' }).catch(() => {}).then(() => ended++);
		Object.assign(new Image(), { onerror: () => ended++, src: url });
		new Worker(URL.createObjectURL(new Blob([ask]))).onmessage = () => ended++;
	}; ''`, quoted(server.URL)))
	p.until("ended === 3")
	rig.Equal(p.t, "connections", connections.Load(), 0)
}

// TestTheSameEverywhere builds the page from a copy of the sources, and the program around it.
func TestTheSameEverywhere(t *testing.T) {
	r := rig.New(t)
	r.Run("verifier", "-o", "verify.html").Refused("without the verifier page", `"make"`)

	r.Sh(`mkdir "other place"; tar -C "$1" --exclude ./.git --exclude ./bin --exclude verify.html -c . | tar -C "other place" --no-same-owner -x`, rig.Checkout())
	build := r.Command(rig.Tool(t, "make"), "build")
	build.Dir, build.Env = r.Path("other place"), append(os.Environ(), "MAKEFLAGS=", "TZ=Asia/Tokyo", "GOWASM=satconv")
	r.Exec(build).Want(0)
	r.Binary = r.Path("other place/bin/mopsfs")

	want := rig.Must(os.ReadFile(rig.VerifierPage(t)))
	digest := fmt.Sprintf("%x", sha256.Sum256(want))
	rig.Equal(t, "output", r.OK("verifier", "-o", "verify.html"), digest+"  verify.html\n")
	rig.Equal(t, "digest", fmt.Sprintf("%x", sha256.Sum256([]byte(r.Read("verify.html")))), digest)
	r.Run("verifier", "-o", "verify.html").Refused("exists")
	rig.Equal(t, "it is within 6 MB", len(want) <= 6_000_000, true)
	t.Logf("the page has %d bytes, and the SHA-256 %s", len(want), digest)
}
