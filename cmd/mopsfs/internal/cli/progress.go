package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// A progressLine shows how long work is going, on a terminal only.
type progressLine struct {
	w     io.Writer // nil if there is no terminal
	next  time.Time
	shown bool
}

func (s *session) newProgressLine() *progressLine {
	p := &progressLine{next: time.Now().Add(300 * time.Millisecond)}
	if f, ok := s.stderr.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.w = f
	}
	return p
}

// show replaces the line, unless it was replaced only just now.
func (p *progressLine) show(line func() string) {
	if p.w != nil && time.Now().After(p.next) {
		fmt.Fprintf(p.w, "\r\x1b[K%s", line())
		p.shown, p.next = true, time.Now().Add(100*time.Millisecond)
	}
}

// clear makes way for other output.
func (p *progressLine) clear() {
	if p.shown {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.shown = false
	}
}

// meteredReader returns the first size bytes of r. Reading them shows progress,
// and ends when the session is interrupted.
func (s *session) meteredReader(r io.ReaderAt, size int64, progress *progressLine, doing string) *io.SectionReader {
	return io.NewSectionReader(&meter{session: s, r: r, size: size, progress: progress, doing: doing}, 0, size)
}

type meter struct {
	*session
	r          io.ReaderAt
	done, size int64
	progress   *progressLine
	doing      string
}

func (m *meter) ReadAt(p []byte, offset int64) (int, error) {
	if m.ctx.Err() != nil {
		return 0, errors.New("interrupted")
	}
	n, err := m.r.ReadAt(p, offset)
	m.done = min(m.done+int64(n), m.size)
	m.progress.show(func() string { return fmt.Sprintf("%s: %d of %d MiB", m.doing, m.done>>20, m.size>>20) })
	return n, err
}
