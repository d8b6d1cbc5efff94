package test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/test/internal/rig"
)

func TestWaitingRequestsHoldUpNoOthers(t *testing.T) {
	t.Parallel()
	asked, answer := make(chan struct{}, 1), make(chan struct{})
	tsa := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		select {
		case asked <- struct{}{}:
		default:
		}
		<-answer
		http.Error(w, "closed", http.StatusServiceUnavailable)
	}))
	defer tsa.Close()
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(answer)
	r := rig.Mounted(t, "--settle", "1h", "--tsa", tsa.URL)
	var returned atomic.Int64
	for i := range 20 {
		name := "m/" + strconv.Itoa(i)
		r.Write(name, "pending")
		readers.Go(func() {
			_, _ = os.ReadFile(r.Path(name + ".mops.er.xml")) // it waits for the TSA, and then fails
			returned.Add(1)
		})
	}
	<-asked
	rig.Equal(t, "meanwhile", r.Sh("for i in $(seq 50); do echo $i > m/other; done; cat m/other"), "50\n")
	rig.Equal(t, "readers that had given up by then", returned.Load(), 0)
}

func TestStoreWhoseNameLooksLikeMountOptions(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	const store = `-a,ro,b\,c d`
	r.OK("mount", "--", store, "m")
	r.Save("f", "written")
	rig.Equal(t, "in the store", r.Read(store+"/f"), "written")
	rig.Equal(t, "source", r.Sh("findmnt -no SOURCE m"), r.Path(store)+"\n")
	rig.Equal(t, "statfs", r.Sh("stat -fc '%b %S %c %l' m m/f m/.mops | uniq"), r.Sh("stat -fc '%b %S %c %l' ."))
}

// The kernel is given a small file as it is first opened.
func TestFirstReadIsOfTheBytesOnDisk(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	const sizes = "for size in 0 1 4095 4096 4097 65535 65536 65537 300000; do "
	r.Sh("mkdir store; " + sizes + "for f in same shrunk grown; do head -c $size /dev/urandom > store/$f$size; done; done")
	r.Mount("--settle", "1h")
	r.Sh(sizes + `cat m/same$size | cmp - store/same$size
		stat m/shrunk$size m/grown$size > /dev/null
		head -c $((size / 2)) /dev/urandom > store/shrunk$size; head -c 5000 /dev/urandom >> store/grown$size
		cat m/shrunk$size | cmp - store/shrunk$size; cmp -n $size m/grown$size store/grown$size
		head -c $size /dev/urandom > store/same$size; cat m/same$size | cmp - store/same$size; done`)
}

// What is written to a mapping is in the kernel's cache alone, for a while.
func TestFirstReaderUndoesNoWrite(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Write("store/found", "old")
	r.Mount()
	for _, name := range []string{"found", "made"} {
		f := rig.Must(os.OpenFile(r.Path("m/"+name), os.O_RDWR|os.O_CREATE, 0o666))
		rig.Must(f.WriteString("old"))
		mapped := rig.Must(unix.Mmap(int(f.Fd()), 0, 3, unix.PROT_WRITE, unix.MAP_SHARED))
		copy(mapped, "new")
		rig.Equal(t, "read of "+name, r.Read("m/"+name), "new")
		r.Check(errors.Join(unix.Munmap(mapped), f.Close()))
		rig.Equal(t, name+" in the store", r.Read("store/"+name), "new")
	}
}

func TestLargestRequestsAndReplies(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	target := strings.Repeat("x/", 2047) + "y"
	r.Check(os.Symlink(target, r.Path("m/link")))
	rig.Equal(t, "target", rig.Must(os.Readlink(r.Path("m/link"))), target)
	r.Sh(`head -c 3M /dev/urandom > f; for size in 8000 8192 1M; do
		dd if=f of=m/$size bs=$size; dd if=m/$size bs=$size iflag=direct | cmp - f; done`)
}

func TestKernelLetsGoOfNamesNotInUse(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	var major, minor int
	if rig.Must(fmt.Sscanf(r.Sh("uname -r"), "%d.%d", &major, &minor)); major*1000+minor < 6018 {
		t.Skip("this takes Linux 6.18")
	}
	node := func(path string) string { // a handle holds the kernel's number for the node
		handle, _, err := unix.NameToHandleAt(unix.AT_FDCWD, r.Path(path), 0)
		r.Check(err)
		return string(handle.Bytes()[:8])
	}
	r.Sh("mkdir m/d; cd m/d; touch $(seq 200)")
	open := rig.Must(os.Create(r.Path("m/d/open")))
	rig.Must(open.WriteString("before, "))
	used, unused := node("m/d/open"), node("m/d/1")
	r.Sh("for i in $(seq 60); do ls m/d; done")
	r.Eventually("it has let go", func() bool {
		time.Sleep(7 * time.Second) // to ask is to use the mount
		return node("m/d/1") != unused
	})
	rig.Equal(t, "the open file's node", node("m/d/open"), used)
	rig.Must(open.WriteString("after"))
	r.Check(open.Close())
	r.Sync()
	wantVersions(r, "d/open", "before, after")
	r.OK("verify", "m")
}
