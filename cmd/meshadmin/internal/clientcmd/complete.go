package clientcmd

import (
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// AddCompletion goes by the help of each command at and below cmd, where the command has not said
// how to complete: a shell offers files for FILE and COMMAND, folders for DIR, and otherwise nothing.
func AddCompletion(cmd *cobra.Command) {
	if cmd.ValidArgsFunction == nil && cmd.ValidArgs == nil && !strings.Contains(cmd.Use, "[FILE]") && !strings.Contains(cmd.Use, "COMMAND") {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if _, known := cmd.GetFlagCompletionFunc(flag.Name); known {
			return
		}
		switch placeholder, _ := pflag.UnquoteUsage(flag); placeholder {
		case "FILE":
		case "DIR":
			_ = cmd.MarkFlagDirname(flag.Name)
		default:
			CompleteFlag(cmd, flag.Name, flag.Annotations[settings.ChoicesAnnotation]...)
		}
	})
	for _, sub := range cmd.Commands() {
		AddCompletion(sub)
	}
}

// CompleteFlag gives the values that a shell offers for a flag.
func CompleteFlag(cmd *cobra.Command, name string, values ...string) {
	completeFlagWith(cmd, name, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp))
}

func completeFlagWith(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(name, complete); err != nil {
		panic(err) // the flag is misspelt
	}
}

// onlyFirst is for a command that takes one argument.
func onlyFirst(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// suggestion is a word to offer, and what a shell may show beside it.
type suggestion struct{ word, about string }

var plainWord = regexp.MustCompile(`^[\w./+=:@-]+$`)

// matching keeps each word once, if it continues what was typed and is not among the arguments yet.
// The job chooses its names, and a shell may expand what it is given, so only plain words pass.
func matching(suggestions []suggestion, typed string, args []string) (completions []cobra.Completion) {
	seen := map[string]bool{}
	for _, s := range suggestions {
		plain := plainWord.MatchString(s.word) && !strings.ContainsAny(s.word[:1], "-=")
		if plain && strings.HasPrefix(s.word, typed) && !seen[s.word] && !slices.Contains(args, s.word) {
			seen[s.word] = true
			completions = append(completions, cobra.CompletionWithDesc(s.word, quote.Line(s.about)))
		}
	}
	slices.Sort(completions)
	return completions
}
