package api

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestAnAnswerIsShortUntilVerified(t *testing.T) {
	const content = "abcdef"
	for size := 1; size <= len(content); size++ {
		for _, source := range []io.Reader{strings.NewReader(content), iotest.OneByteReader(strings.NewReader(content))} {
			var sent strings.Builder
			body := &withheld{w: &sent, left: int64(size), begin: func() {}}
			if _, err := io.Copy(body, source); err != nil || sent.String() != content[:size-1] {
				t.Errorf("of %d bytes, %q were sent unverified: %v", size, &sent, err)
			}
			if body.release(); sent.String() != content[:size] {
				t.Errorf("of %d bytes, %q were sent", size, &sent)
			}
		}
	}
}
