package attest

import (
	"time"

	"mopsfs/evidence"
)

// maxRise is the longest that a request waits for a later second. A clock that is
// further behind is wrong, and a proof must not lapse while it catches up.
const maxRise = 3 * time.Second

// awaitRise waits until a clock that shows now is in a later second than every
// attestation that the request follows in a chain: other verifiers refuse equal
// times. A save follows none, and so never waits. It reports whether it waited.
func (r *Request) awaitRise(now time.Time) bool {
	home := r.batcher.home
	wait := r.LatestCovered().Add(time.Second).Sub(now)
	if wait <= 0 || wait > maxRise {
		return false
	}
	before := home.Now()
	Sleep(r.ctx, time.Millisecond)
	if home.Now().Equal(before) {
		return false // a simulated clock may stand still
	}
	Sleep(r.ctx, wait)
	return true
}

// attestRising asks once more if the attester's clock was a little behind ours.
func (r *Request) attestRising(client evidence.Attester) (evidence.Attestation, error) {
	attestation, err := client.Attest(r.ctx, r.Hash(), r.Root())
	if err != nil || r.LatestCovered().IsZero() {
		return attestation, err
	}
	stamp, err := attestation.Stamp()
	if err == nil && r.awaitRise(stamp.Time) {
		return client.Attest(r.ctx, r.Hash(), r.Root())
	}
	return attestation, err
}
