package test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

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
