package cli

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"
)

var errDeclined = errors.New("nothing was changed; answer yes, or give --yes")

// atTerminal reports whether there is a person to ask.
func (s *session) atTerminal() bool {
	f, ok := s.stdin.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// confirm asks a question, to which no answer means no.
func (s *session) confirm(question string) bool {
	fmt.Fprint(s.stderr, question+" [y/N] ")
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(s.stdin).ReadString('\n')
		answers <- line
	}()
	var line string
	select {
	case line = <-answers:
	case <-s.ctx.Done():
	}
	if !strings.HasSuffix(line, "\n") {
		fmt.Fprintln(s.stderr)
	}
	line = strings.ToLower(strings.TrimSpace(line))
	return line == "y" || line == "yes"
}
