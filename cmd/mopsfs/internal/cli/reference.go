package cli

import (
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"
)

func referenceCommands() []command {
	return []command{{
		name:    "manual",
		summary: "Print the man page",
		example: "mopsfs manual | man -l -",
		setup:   printReference(writeManual),
	}, {
		name:    "completion bash",
		summary: "Print the script that completes commands and flags in bash",
		details: "It needs the package bash-completion.",
		example: "source <(mopsfs completion bash)",
		setup:   printReference(func(root *cobra.Command, w io.Writer) error { return root.GenBashCompletionV2(w, true) }),
	}, {
		name:    "completion zsh",
		summary: "Print the script that completes commands and flags in zsh",
		example: "mopsfs completion zsh > ~/.zfunc/_mopsfs",
		setup:   printReference((*cobra.Command).GenZshCompletion),
	}, {
		name:    "completion fish",
		summary: "Print the script that completes commands and flags in fish",
		example: "mopsfs completion fish | source",
		setup:   printReference(func(root *cobra.Command, w io.Writer) error { return root.GenFishCompletion(w, true) }),
	}}
}

func printReference(write func(root *cobra.Command, w io.Writer) error) func(*session, *pflag.FlagSet) func([]string) error {
	return func(s *session, _ *pflag.FlagSet) func([]string) error {
		return func([]string) error { return write(newRoot(s), s.stdout) }
	}
}

// writeManual writes one man page. Cobra makes a page for each command, so it
// is given one command whose description, in Markdown, holds all the others.
func writeManual(root *cobra.Command, w io.Writer) error {
	var body strings.Builder
	body.WriteString(markdown(child(root, "archives").Long) + "\n\n# COMMANDS\n")
	for _, c := range leavesOf(root) {
		fmt.Fprintf(&body, "\n### %s\n%s\n\n", markdown(c.UseLine()), markdown(c.Long))
		fmt.Fprintf(&body, "```\n%s\n```\n\n", c.Example) // after a flag, it would be run into that one's text
		c.Flags().VisitAll(func(f *pflag.Flag) { describeFlag(&body, f) })
	}
	for _, topic := range helpTopics()[1:] {
		fmt.Fprintf(&body, "\n# %s\n%s\n", strings.ToUpper(strings.ReplaceAll(topic.Name(), "-", " ")), markdown(topic.Long))
	}
	body.WriteString("\n# SEE ALSO\n**fstab**(5), **fusermount3**(1), **mount**(8)\n")
	page := &cobra.Command{Use: "mopsfs COMMAND", Short: root.Short, Long: body.String(), DisableAutoGenTag: true}
	page.Flags().BoolP("help", "h", false, "")
	page.Flag("help").Hidden = true // or it would have a section to itself
	return doc.GenMan(page, &doc.GenManHeader{Source: "mopsfs", Manual: "User Commands"}, w)
}

func describeFlag(w io.Writer, f *pflag.Flag) {
	if f.Hidden {
		return
	}
	term := "**--" + f.Name + "**"
	if f.Shorthand != "" {
		term = "**-" + f.Shorthand + "**, " + term
	}
	value, usage := pflag.UnquoteUsage(f)
	if f.NoOptDefVal == "" {
		term += " " + markdown(value)
	}
	if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, f.DefValue) {
		usage += " (default " + f.DefValue + ")"
	}
	fmt.Fprintf(w, "%s\n: %s\n\n", term, markdown(usage))
}

var markup = regexp.MustCompile("[\\\\`*_\\[\\]<>|&~#]")

// markdown escapes help text. A paragraph that is indented keeps its lines.
func markdown(text string) string {
	paragraphs := strings.Split(text, "\n\n")
	for i, p := range paragraphs {
		if strings.HasPrefix(p, "  ") {
			paragraphs[i] = "```\n" + p + "\n```"
		} else {
			paragraphs[i] = markup.ReplaceAllString(strings.ReplaceAll(p, "\n", " "), `\$0`)
		}
	}
	return strings.Join(paragraphs, "\n\n")
}
