//go:build linux

package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

var (
	address = regexp.MustCompile(`http://127\.0\.0\.1:\d+\S*`)
	pending = regexp.MustCompile(`(?m)^mopsfs_pending (\d+)$`)
)

// fastWriter makes files as fast as it can, while the TSA is slow.
func (b bench) fastWriter(files int) {
	const delay = 5 * time.Second
	tsa := b.command("exec mopsfs serve tsa --listen 127.0.0.1:0 2>&1")
	said := must(tsa.StdoutPipe())
	must(0, tsa.Start())
	defer func() { _, _ = tsa.Process.Kill(), tsa.Wait() }()
	proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(address.FindString(must(bufio.NewReader(said).ReadString('\n'))))))
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(delay)
		proxy.ServeHTTP(w, r)
	}))
	defer slow.Close()
	metrics := address.FindString(b.sh("mopsfs mount store m --metrics 127.0.0.1:0 --tsa " + slow.URL + " 2>&1").out)

	most, fifth, start := 0, files/5, time.Now()
	var rates []float64
	for i := range files {
		path := filepath.Join(b.dir, "m", name(i, files))
		if i%100 == 0 {
			must(0, os.MkdirAll(filepath.Dir(path), 0o777))
		}
		if must(0, os.WriteFile(path, []byte{'x'}, 0o666)); i%500 == 0 {
			most = max(most, pendingAt(metrics))
		}
		if (i+1)%fifth == 0 {
			rates, start = append(rates, float64(fifth)/time.Since(start).Seconds()), time.Now()
		}
	}
	b.sh("mopsfs sync m")
	fmt.Printf("With a TSA that takes %v, a writer made each fifth of %d files at %.0f a second.\n", delay, files, rates)
	fmt.Printf("At most %d names were pending, and the mount's process took at most %.0f MB.\n", most, b.memory("VmHWM"))
	b.sh("mopsfs unmount m; rm -rf store home")
}

func pendingAt(metrics string) int {
	reply, err := http.Get(metrics)
	must(0, err)
	defer func() { _ = reply.Body.Close() }()
	return must(strconv.Atoi(string(pending.FindSubmatch(must(io.ReadAll(reply.Body)))[1])))
}
