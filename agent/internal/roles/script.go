package roles

import (
	"path/filepath"
	"slices"
	"strings"
)

// launchers start ranks and are none, though they may carry a rank's variables.
var launchers = []string{"torchrun", "accelerate", "accelerate-launch", "deepspeed", "conda", "horovodrun", "torchx"}

var launcherModules = map[string]string{
	"torch.distributed.run":      "torchrun",
	"torch.distributed.launch":   "torchrun",
	"accelerate.commands.launch": "accelerate",
	"deepspeed.launcher.launch":  "deepspeed",
}

// scriptOf names the program that a command line runs: "train" for python -u /job/train.py.
func scriptOf(command []string) string {
	if len(command) == 0 {
		return "python"
	}
	program := filepath.Base(command[0])
	if !strings.Contains(program, "python") { // a title of its own, or an embedded interpreter
		return program
	}
	for args := command[1:]; len(args) > 0; args = args[1:] {
		arg := args[0]
		if arg == "-" || !strings.HasPrefix(arg, "-") {
			return scriptName(arg)
		}
		at := strings.IndexAny(arg, "cmWX")
		if at < 0 || strings.HasPrefix(arg, "--") {
			continue
		}
		value := arg[at+1:]
		if value == "" && len(args) > 1 {
			args = args[1:]
			value = args[0]
		}
		switch arg[at] {
		case 'c':
			return "python"
		case 'm':
			if name, ok := launcherModules[value]; ok {
				return name
			}
			return value
		}
	}
	return "python"
}

func scriptName(path string) string {
	if path == "-" {
		return "python"
	}
	return strings.TrimSuffix(filepath.Base(path), ".py")
}

// isWrapper reports whether a command only passes its own rank on to the program that it starts.
func isWrapper(command []string) bool { return scriptOf(command) == "conda" }

func isKnownLauncher(command []string) bool {
	return slices.Contains(launchers, scriptOf(command))
}
