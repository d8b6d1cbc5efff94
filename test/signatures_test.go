package test

import (
	"testing"

	"mopsfs/test/internal/rig"
)

func TestVerifySignatures(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh(`
		new="openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 30"
		$new -subj /CN=Root -keyout root.key -out root.pem
		$new -subj /CN=Alice -keyout alice.key -out alice.pem -CA root.pem -CAkey root.key -addext basicConstraints=CA:FALSE
		echo 'Pay 100' >order; echo 'Pay 900' >other; mkfifo pipe
		sign="openssl cms -sign -cades -binary -in order -signer alice.pem -inkey alice.key -outform DER"
		$sign -out order.p7s; $sign -nodetach -out order.p7m
		head -c 100 order.p7m >short.p7m; cp order.p7m order.pdf; cp order.p7m huge.p7m; truncate -s 5G huge.p7m`)
	verify := func(args ...string) rig.Result {
		return r.Run(append([]string{"verify", "--trust", "root.pem", "--signatures"}, args...)...)
	}
	verify("order.p7m").Want(3, "state: pending", "signer: Alice (root ", "covers_all: yes", "no timestamp")
	verify("--json", "order.p7s", "order").Want(3, `"signatures":[{"signer":"Alice"`, `"format":"CAdES","intact":true,"covers_all":true,"state":"pending","time":null`)
	verify("--require", "revocation", "order.p7m").Want(3, "--require revocation is not met")
	verify("order.p7s", "other").Want(1, "state: tampered", "intact: no")
	verify("order.p7s").Want(3, "state: untrusted", "was not given")
	r.Run("verify", "--signatures", "order.p7m").Want(3, "state: untrusted", "Alice (no root)")

	verify("order").Want(2, "order: it is not a PDF")
	verify("order.pdf").Want(2, "its signature is CAdES")
	verify("short.p7m").Want(2, "cut short")
	verify("huge.p7m").Want(2, "cap of 4 GiB")
	verify("pipe").Want(2, "not a regular file")
	verify("--report", "page.html", "order.p7m").Want(2, "--report")
	verify("--record", "order", "order.p7m").Want(2, "--record")
}
