package kernel

import (
	"encoding/binary"
	"math"
	"unsafe"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

var _ gofs.ServerCallbacks = (*Conn)(nil)

// message returns the header of a message to the kernel that has size bytes more.
func message(status int32, unique uint64, size int) []byte {
	header := fuse.OutHeader{Status: status, Unique: unique}
	header.Length = uint32(int(unsafe.Sizeof(header)) + size)
	return encode(header)
}

func encode[T fuse.OutHeader | fuse.NotifyInvalEntryOut | fuse.NotifyInvalInodeOut | fuse.NotifyStoreOut | fuse.NotifyPruneOut](v T) []byte {
	b, _ := binary.Append(nil, binary.NativeEndian, v) // all of them have a fixed size
	return b
}

// notify tells the kernel something unasked. go-fuse has the kinds negated.
func (c *Conn) notify(kind int32, fields, data []byte) fuse.Status {
	var err error
	if c.shared.Control(func(fd uintptr) {
		_, err = unix.Writev(int(fd), [][]byte{message(-kind, 0, len(fields)+len(data)), fields, data})
	}) != nil {
		return fuse.ENODEV
	}
	return fuse.ToStatus(err)
}

// EntryNotify makes the kernel forget a name.
func (c *Conn) EntryNotify(parent uint64, name string) fuse.Status {
	return c.notify(fuse.NOTIFY_INVAL_ENTRY, encode(fuse.NotifyInvalEntryOut{Parent: parent, NameLen: uint32(len(name))}), []byte(name+"\x00"))
}

// DeleteNotify is EntryNotify.
func (c *Conn) DeleteNotify(parent, _ uint64, name string) fuse.Status {
	return c.EntryNotify(parent, name)
}

// Prune, as the offset for InodeNotify, makes the kernel forget the node itself,
// unless it is in use. That takes Linux 6.18. go-fuse has a call for it, which
// works only with its own loop.
const Prune = math.MinInt64

// InodeNotify makes the kernel forget a node's attributes, and some of its bytes.
func (c *Conn) InodeNotify(node uint64, offset, length int64) fuse.Status {
	if offset == Prune {
		return c.notify(fuse.NOTIFY_PRUNE, encode(fuse.NotifyPruneOut{Count: 1}), binary.NativeEndian.AppendUint64(nil, node))
	}
	return c.notify(fuse.NOTIFY_INVAL_INODE, encode(fuse.NotifyInvalInodeOut{Ino: node, Off: offset, Length: length}), nil)
}

// InodeNotifyStoreCache puts some of a node's bytes into the kernel's cache.
func (c *Conn) InodeNotifyStoreCache(node uint64, offset int64, data []byte) fuse.Status {
	return c.notify(fuse.NOTIFY_STORE_CACHE, encode(fuse.NotifyStoreOut{Nodeid: node, Offset: uint64(offset), Size: uint32(len(data))}), data)
}

// InodeRetrieveCache is refused: the kernel's cache never holds more than the store.
func (c *Conn) InodeRetrieveCache(uint64, int64, []byte) (int, fuse.Status) { return 0, fuse.ENOSYS }
