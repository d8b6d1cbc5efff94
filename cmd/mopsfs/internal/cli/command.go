package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/info/text"
)

// A command is one thing the program does. allCommands lists them.
type command struct {
	name     string // one word, or several as in "serve tsa"
	operands string // as the usage line shows them
	min, max int    // how many operands it takes
	summary  string // one line, no full stop
	details  string // further paragraphs of help
	example  string
	// setup declares the flags and returns the function that does the work.
	setup func(*session, *pflag.FlagSet) func(operands []string) error
}

// many is the max of a command that takes any number of operands.
const many = 1 << 30

// An exitCode is how the process ends. As an error it means that the command
// has said all there is to say.
type exitCode int

const (
	exitOK        exitCode = 0
	exitTampered  exitCode = 1 // something is tampered or missing
	exitUsage     exitCode = 2 // wrong usage, or input that cannot be read
	exitUnsettled exitCode = 3 // something is not, or no longer, protected
)

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// worst returns the code that outranks the other: 1, then 2, then 3.
func (c exitCode) worst(other exitCode) exitCode {
	if c == exitOK || other != exitOK && other < c {
		return other
	}
	return c
}

// complain prints err on one line, and returns its exit code.
func (s *session) complain(err error) exitCode {
	code := codeOf(err)
	if err != nil && err.Error() != code.Error() {
		fmt.Fprintln(s.stderr, "mopsfs:", text.Line(err.Error()))
	}
	return code
}

// codeOf returns the exit code that err wraps, or else exitUsage.
func codeOf(err error) exitCode {
	if code, ok := errors.AsType[exitCode](err); ok || err == nil {
		return code
	}
	return exitUsage
}

// A failure is an error with an exit code other than exitUsage.
type failure struct {
	error
	code exitCode
}

func (f failure) Unwrap() []error { return []error{f.error, f.code} }
