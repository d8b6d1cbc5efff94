package cli

import (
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
