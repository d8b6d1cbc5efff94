// Package kernel is a mount's connection to the kernel. It passes requests to
// go-fuse's protocol server, in place of that library's own loop, which keeps
// several threads waiting and so answers each request on another one, with cold
// caches. Here one thread answers for as long as it keeps up.
package kernel

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// maxTransfer is the most that one request reads or writes.
const maxTransfer = 1 << 20

// A Conn is a mounted filesystem.
type Conn struct {
	dir      string
	options  fuse.MountOptions
	log      *slog.Logger
	protocol *fuse.ProtocolServer

	fd     int             // for the readers, who end before it is closed
	file   *os.File        // owns fd
	shared syscall.RawConn // fd for everyone else

	running   sync.WaitGroup
	readers   atomic.Int32  // that have started and not ended
	listening atomic.Bool   // a reader is waiting for a request
	starting  atomic.Bool   // a reader is about to start
	took      chan struct{} // holds a token once a request has been taken
	end       func()
	ended     chan struct{}
}

// Mount mounts a filesystem at dir. Its users wait until [Conn.Serve] is called.
func Mount(dir string, o fuse.MountOptions, log *slog.Logger) (*Conn, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	o.MaxWrite, o.Logger = maxTransfer, slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	c := &Conn{dir: dir, options: o, log: log, took: make(chan struct{}, 1), ended: make(chan struct{})}
	c.end = sync.OnceFunc(func() { close(c.ended) })
	if c.fd, err = device(dir, flags(o)); err != nil {
		return nil, err
	}
	c.file = os.NewFile(uintptr(c.fd), "/dev/fuse") // while it blocks, so that the runtime's poller leaves it alone
	if c.shared, err = c.file.SyscallConn(); err == nil {
		err = unix.SetNonblock(c.fd, true)
	}
	if err != nil {
		return nil, errors.Join(err, c.file.Close(), c.Unmount())
	}
	return c, nil
}

func flags(o fuse.MountOptions) string {
	list := append([]string{"fsname=" + o.FsName, "subtype=" + o.Name, "max_read=" + strconv.Itoa(o.MaxWrite)}, o.Options...)
	if o.AllowOther {
		list = append(list, "allow_other")
	}
	escape := strings.NewReplacer(`\`, `\\`, `,`, `\,`)
	for i, flag := range list {
		list[i] = escape.Replace(flag)
	}
	return strings.Join(list, ",")
}

// device has the helper mount dir, and returns the descriptor that it sends back.
func device(dir, flags string) (int, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("making a socket for fusermount3: %w", err)
	}
	defer func() { _ = unix.Close(pair[0]) }()
	theirs := os.NewFile(uintptr(pair[1]), "socket")
	cmd := helper("-o", flags, "--", dir)
	cmd.Env, cmd.ExtraFiles = []string{"_FUSE_COMMFD=3"}, []*os.File{theirs}
	if err := errors.Join(run(cmd), theirs.Close()); err != nil {
		return -1, err
	}
	control := make([]byte, unix.CmsgSpace(4))
	_, size, _, _, err := unix.Recvmsg(pair[0], make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, fmt.Errorf("receiving /dev/fuse from fusermount3: %w", err)
	}
	if messages, err := unix.ParseSocketControlMessage(control[:size]); err == nil && len(messages) == 1 {
		if fds, err := unix.ParseUnixRights(&messages[0]); err == nil && len(fds) == 1 {
			return fds[0], nil
		}
	}
	return -1, errors.New("fusermount3 did not send /dev/fuse")
}

// helper returns a command of the program that mounts for ordinary users.
func helper(args ...string) *exec.Cmd {
	for _, name := range []string{"fusermount3", "/bin/fusermount3", "fusermount", "/bin/fusermount"} {
		if path, err := exec.LookPath(name); err == nil {
			return exec.Command(path, args...)
		}
	}
	return exec.Command("fusermount3", args...) // which fails, and says what is missing
}

func run(cmd *exec.Cmd) error {
	said, err := cmd.CombinedOutput()
	if said = bytes.TrimSpace(said); err != nil && len(said) > 0 {
		return fmt.Errorf("%s: %w", said, err)
	}
	return err
}

// Unmount unmounts the filesystem, and fails while something is using it. It
// tries for a moment, since the kernel releases a closed file in the background.
func (c *Conn) Unmount() error {
	for pause := 5 * time.Millisecond; ; pause *= 2 {
		select {
		case <-c.ended:
			if !errors.Is(unix.Statfs(c.dir, new(unix.Statfs_t)), unix.ENOTCONN) { // as an aborted mount says
				return nil // what is mounted there now is not ours
			}
		default:
		}
		if err := run(helper("-u", "--", c.dir)); err == nil || pause > 100*time.Millisecond {
			return err
		}
		time.Sleep(pause)
	}
}
