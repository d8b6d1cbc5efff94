package kernel

import (
	"encoding/binary"
	"sync"
)

// Where fields are in a request, as in fuse.InHeader.
const (
	opcodeAt = 4
	uniqueAt = 8
)

// The requests that say how large their reply may be (linux/fuse.h). The largest
// of the other replies is a link's target, with at most 4,096 bytes.
const (
	opRead        = 15
	opGetxattr    = 22
	opListxattr   = 23
	opReaddir     = 28
	opIoctl       = 39
	opReaddirplus = 44
)

// forgets reports whether a request only gives up nodes. Nobody waits for those,
// so the kernel may have any number of them.
func forgets(request []byte) bool {
	const opForget, opBatchForget = 2, 42
	return opcode(request) == opForget || opcode(request) == opBatchForget
}

func opcode(request []byte) uint32 { return binary.NativeEndian.Uint32(request[opcodeAt:]) }

type (
	small [8 << 10]byte
	large [maxTransfer + 4096]byte
)

var larges = sync.Pool{New: func() any { return new(large) }}

// A desk holds one request and its reply. It keeps a large buffer only if one of
// them needs it, since hundreds of requests may be waiting for an attester.
type desk struct {
	request, reply small
	in, out        *large
}

// inbox returns room for any request.
func (d *desk) inbox() []byte {
	d.in = larges.Get().(*large)
	return d.in[:]
}

// arrange returns the request that has come into the inbox, and room for its reply.
func (d *desk) arrange(size int) (request, reply []byte) {
	request, reply = d.in[:size], d.reply[:]
	if size <= len(d.request) {
		request = d.request[:copy(d.request[:], request)]
		d.clear()
	}
	switch opcode(request) {
	case opRead, opGetxattr, opListxattr, opReaddir, opIoctl, opReaddirplus:
		d.out = larges.Get().(*large)
		reply = d.out[:]
	}
	return request, reply
}

func (d *desk) clear() {
	for _, b := range []*large{d.in, d.out} {
		if b != nil {
			larges.Put(b)
		}
	}
	d.in, d.out = nil, nil
}
