package cli

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// dispatch runs the command that args name.
func dispatch(s *session, args []string) exitCode {
	switch {
	case len(args) > 0 && args[0] == "--version":
		args = []string{"version"}
	case len(args) > 1 && args[0] == "help":
		args = slices.Concat(args[1:], []string{"--help"})
	}
	root := newRoot(s)
	found, rest, _ := root.Find(args) // it fails only for words that chooseFrom explains better
	completing := len(args) > 0 && strings.HasPrefix(args[0], cobra.ShellCompRequestCmd)
	if found.HasSubCommands() && !completing {
		return s.complain(s.chooseFrom(found, rest))
	}
	root.SetArgs(args)
	return s.complain(root.Execute())
}

// chooseFrom answers a line that stops short of a command. By itself cobra
// would print the help and succeed, which hides the mistake from a script.
func (s *session) chooseFrom(family *cobra.Command, rest []string) error {
	asksForHelp := len(rest) > 0 && slices.Contains([]string{"help", "--help", "-h"}, rest[len(rest)-1])
	switch {
	case asksForHelp && (len(rest) == 1 || family.HasParent()):
		return family.Help()
	case len(rest) == 0 && !family.HasParent():
		family.SetOut(s.stderr)
		return cmp.Or[error](family.Help(), exitUsage)
	default:
		return unknownCommand(family, rest)
	}
}

// newRoot makes cobra's tree of the commands.
func newRoot(s *session) *cobra.Command {
	cobra.EnableCommandSorting = false
	cobra.MousetrapHelpText = "" // Windows may start the program for a file that was clicked
	root := &cobra.Command{
		Use:               "mopsfs",
		Short:             "a folder that signs and timestamps every file saved into it",
		Long:              "mopsfs is a folder that signs and timestamps every file saved into it.",
		Example:           indent("mopsfs mount ~/Archive.store ~/Archive\ncp lease.pdf ~/Archive\nmopsfs status ~/Archive"),
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{DisableDefaultCmd: true},
	}
	root.SetOut(s.stdout)
	root.SetErr(s.stderr)
	root.SetFlagErrorFunc(explainFlagError)
	for _, c := range allCommands() {
		words := strings.Fields(c.name)
		familyOf(root, words[:len(words)-1]).AddCommand(c.build(s))
	}
	root.InitDefaultHelpCmd()
	root.InitDefaultHelpFlag()
	groupByTask(root)
	root.AddCommand(helpTopics()...)
	return root
}

// familyOf returns the node below root that words lead to, and makes it if need be.
func familyOf(root *cobra.Command, words []string) *cobra.Command {
	node := root
	for i, word := range words {
		next := child(node, word)
		if next == nil {
			next = &cobra.Command{Use: word, Short: familySummary(strings.Join(words[:i+1], " "))}
			node.AddCommand(next)
		}
		node = next
	}
	return node
}

func child(parent *cobra.Command, name string) *cobra.Command {
	for _, c := range parent.Commands() {
		if c.Name() == name {
			return c
		}
	}
	return nil
}

// groupByTask puts the commands under their headings, in the order of tasks.
func groupByTask(root *cobra.Command) {
	for _, t := range tasks() {
		for _, word := range t.words {
			c := child(root, word)
			if c == nil {
				continue
			}
			if !root.ContainsGroup(t.title) {
				root.AddGroup(&cobra.Group{ID: t.title, Title: t.title + ":"})
			}
			c.GroupID = t.title
			if c.HasSubCommands() {
				c.Long = c.Short + "."
				c.Short += " (" + strings.Join(namesBelow(c), ", ") + ")"
			}
			root.RemoveCommand(c)
			root.AddCommand(c)
		}
	}
}

func namesBelow(family *cobra.Command) (names []string) {
	for _, c := range family.Commands() {
		names = append(names, c.Name())
	}
	return names
}

// leavesOf returns the commands that do work, at any depth below a node.
func leavesOf(node *cobra.Command) (leaves []*cobra.Command) {
	for _, c := range node.Commands() {
		if c.Runnable() && c.IsAvailableCommand() {
			leaves = append(leaves, c)
		}
		leaves = append(leaves, leavesOf(c)...)
	}
	return leaves
}

// build makes the command's node, and declares its flags.
func (c command) build(s *session) *cobra.Command {
	node := &cobra.Command{
		Use:                   strings.TrimSpace(c.name[strings.LastIndex(c.name, " ")+1:] + " " + c.operands),
		Short:                 c.summary,
		Long:                  strings.TrimSpace(c.summary + ".\n\n" + c.details),
		Example:               indent(c.example),
		DisableFlagsInUseLine: true,
		Args: func(node *cobra.Command, operands []string) error {
			switch {
			case len(operands) > c.max && node.Flags().NFlag() > 0:
				return seeHelp(node, fmt.Errorf("usage: %s (put a flag's value in quotes if it has spaces)", node.UseLine()))
			case len(operands) < c.min || len(operands) > c.max:
				return seeHelp(node, errors.New("usage: "+node.UseLine()))
			}
			return nil
		},
	}
	if c.max == 0 {
		node.ValidArgsFunction = cobra.NoFileCompletions
	}
	node.Flags().SortFlags = false
	work := c.setup(s, node.Flags())
	node.RunE = func(_ *cobra.Command, operands []string) error {
		return s.withBackupReminder(c, func() error { return work(operands) })
	}
	node.Flags().VisitAll(func(f *pflag.Flag) { completeChoices(node, f) })
	return node
}

// choiceList matches a value such as "sls|mds", but not "NAME|FILE".
var choiceList = regexp.MustCompile(`^[a-z0-9-]+(\|[a-z0-9-]+)+$`)

// completeChoices has shells offer the values that a flag's help lists.
func completeChoices(node *cobra.Command, f *pflag.Flag) {
	value, _ := pflag.UnquoteUsage(f)
	if choiceList.MatchString(value) {
		choices := cobra.FixedCompletions(strings.Split(value, "|"), cobra.ShellCompDirectiveNoFileComp)
		_ = node.RegisterFlagCompletionFunc(f.Name, choices) // the flag exists, and is visited once
	}
}

func seeHelp(node *cobra.Command, err error) error {
	return fmt.Errorf("%w; see \"%s --help\"", err, node.CommandPath())
}

func indent(lines string) string { return "  " + strings.ReplaceAll(lines, "\n", "\n  ") }
