package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/pflag"

	"mopsfs/info/text"
)

// A command is one thing the program does. Each registers itself from its own
// file, so that a platform's build has the commands that work there.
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

var commands []command

func register(c command) { commands = append(commands, c) }

func sortedCommands() []command {
	return slices.SortedFunc(slices.Values(commands), func(a, b command) int { return strings.Compare(a.name, b.name) })
}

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

func dispatch(s *session, args []string) exitCode {
	if len(args) > 0 && args[0] == "--version" {
		args = []string{"version"}
	}
	if len(args) > 1 && args[0] == "help" {
		args = append(args[1:], "--help")
	}
	for _, c := range commands {
		if words := strings.Fields(c.name); len(args) >= len(words) && slices.Equal(args[:len(words)], words) {
			return c.run(s, args[len(words):])
		}
	}
	if len(args) == 0 {
		listCommands(s.stderr, "")
		return exitUsage
	}
	group, asked := groupOf(args), slices.Contains([]string{"help", "--help", "-h"}, args[len(args)-1])
	var choices []string
	for _, c := range commands {
		if choice, ok := strings.CutPrefix(c.name, group); ok {
			choices = append(choices, choice)
		}
	}
	switch {
	case asked && len(args) == 1:
		listCommands(s.stdout, "")
	case asked && len(choices) > 0:
		listCommands(s.stdout, group)
	case len(choices) > 0:
		slices.Sort(choices)
		return s.complain(fmt.Errorf("%stakes one of: %s", group, strings.Join(choices, ", ")))
	default:
		return s.complain(fmt.Errorf("there is no command %q; run \"mopsfs help\" for the list", args[0]))
	}
	return exitOK
}

// groupOf returns the most words of args with which a command's name starts, or
// else the first, and a space.
func groupOf(args []string) string {
	group := args[0] + " "
	for _, word := range args[1:] {
		longer := group + word + " "
		if !slices.ContainsFunc(commands, func(c command) bool { return strings.HasPrefix(c.name, longer) }) {
			break
		}
		group = longer
	}
	return group
}

// declare returns the command's flags, and the function that does its work.
func (c command) declare(s *session) (*pflag.FlagSet, func(operands []string) error) {
	flags := pflag.NewFlagSet(c.name, pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.SortFlags = false
	return flags, c.setup(s, flags)
}

func (c command) run(s *session, args []string) exitCode {
	flags, work := c.declare(s)
	err := flags.Parse(args)
	if errors.Is(err, pflag.ErrHelp) {
		c.help(s.stdout, flags)
		return exitOK
	}
	if n := flags.NArg(); err == nil && (n < c.min || n > c.max) {
		err = errors.New(strings.TrimSpace("usage: mopsfs " + c.name + " " + c.operands))
	}
	if err != nil {
		return s.complain(fmt.Errorf("%w; see \"mopsfs %s --help\"", err, c.name))
	}
	return s.complain(s.withBackupReminder(c, func() error { return work(flags.Args()) }))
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

func (c command) help(w io.Writer, flags *pflag.FlagSet) {
	fmt.Fprintf(w, "%s.\n\nUsage:\n  %s\n", c.summary, strings.TrimSpace("mopsfs "+c.name+" "+c.operands))
	if c.details != "" {
		fmt.Fprintf(w, "\n%s\n", c.details)
	}
	if flags.HasAvailableFlags() {
		fmt.Fprintf(w, "\nFlags:\n%s", flags.FlagUsagesWrapped(100))
	}
	fmt.Fprintf(w, "\nExample:\n  %s\n", strings.ReplaceAll(c.example, "\n", "\n  "))
}

func listCommands(w io.Writer, prefix string) {
	fmt.Fprint(w, "mopsfs is a folder that signs and timestamps every file saved into it.\n\nCommands:\n")
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	example := "mopsfs mount ~/Archive.store ~/Archive"
	for _, c := range sortedCommands() {
		if strings.HasPrefix(c.name, prefix) {
			fmt.Fprintf(table, "  %s\t%s\n", c.name, c.summary)
			if prefix != "" {
				example, _, _ = strings.Cut(c.example, "\n")
			}
		}
	}
	_ = table.Flush()
	fmt.Fprintf(w, "\nExample:\n  %s\n\nRun \"mopsfs COMMAND --help\" for more.\n", example)
}
