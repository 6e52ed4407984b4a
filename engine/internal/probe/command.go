package probe

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// Command runs a fact's probe.cmd in the shell.
func Command(ctx context.Context, p *catalog.Provider, fact *schema.Fact, probe engine.Probe, timeout time.Duration) (engine.Fact, error) {
	values := map[string]string{"resource": probe.Resource}
	maps.Copy(values, p.Defaults)
	maps.Copy(values, probe.Vars)
	values["name"] = probe.Component
	script, env, err := expand(fact.Command, values)
	if err != nil {
		return engine.Fact{}, fmt.Errorf("usage error: %s: %w", fact.Position, err)
	}
	out, err := execute(ctx, timeout, []string{"/bin/sh", "-c", script}, append(env, environment(p)...))
	_, soft := softExits[out.exit]
	switch {
	case err != nil:
		return engine.Fact{}, err
	case out.exit == 126 || out.exit == 127: // a tool that is not installed says nothing about the component
		return engine.Fact{}, fmt.Errorf("env error: %s: the command cannot run: %s", fact.Position, out.describe())
	case out.timedOut, soft && fact.Parse != exitCodeMode:
		return out.failure()
	case out.exit < 0, out.exit > 0 && fact.Parse != exitCodeMode:
		return engine.Fact{}, fmt.Errorf("%s: the command failed: %s", fact.Position, out.describe())
	}
	value, err := parse(fact, string(out.stdout), out.exit)
	return valueFact(value), err
}

var (
	placeholder = regexp.MustCompile(`^\{([^{}\s]+)\}`)
	// jsonPath is a template such as kubectl takes. Published types leave it unquoted, parentheses and all.
	jsonPath = regexp.MustCompile(`^\{\.[a-zA-Z][^{}\s]*\}`)
	// codeFollows matches a script up to a word that a second interpreter will read as code.
	codeFollows = regexp.MustCompile(
		`(^|[\s;|&(/])((sh|bash|dash|ash|ksh|zsh|su|python[\d.]*|perl|ruby|node)\s+(\S+\s+)*?-[a-zA-Z]*[ce]\s+|(eval|ssh)\s[^;|&\n]*)$`)
	plainValue = regexp.MustCompile(`^[\pL\d_.,:/@=+-]*$`)
)

// expand replaces each {placeholder} by a quoted reference to an environment variable that holds its value.
// The shell thus never parses a value, and each stays within one argument.
func expand(template string, values map[string]string) (script string, env []string, err error) {
	var out strings.Builder
	sh := shell{frames: []frame{{}}}
	for i := 0; i < len(template); {
		rest, now := template[i:], sh.current()
		if match := placeholder.FindStringSubmatch(rest); match != nil && (now.quote == '\'' || !strings.HasSuffix(template[:i], "$")) {
			if value, known := values[match[1]]; known {
				if !plainValue.MatchString(value) && sh.inCode(template) {
					return "", nil, fmt.Errorf("%s is %.60q, and the command would run it as code; pass it as an argument instead", match[0], value)
				}
				variable := fmt.Sprint("MESH_ADMIN_PROBE_", len(env))
				env = append(env, variable+"="+value)
				fmt.Fprintf(&out, sh.reference(), variable)
				i += len(match[0])
				continue
			}
		}
		if path := jsonPath.FindString(rest); path != "" && now.quote == 0 {
			out.WriteString("'" + strings.ReplaceAll(path, "'", `'\''`) + "'")
			i += len(path)
			continue
		}
		size := sh.advance(rest, i)
		out.WriteString(rest[:size])
		i += size
	}
	return out.String(), env, nil
}

// shell follows the quoting of a script.
type shell struct{ frames []frame }

// frame is the script itself, or a substitution or subshell within it.
type frame struct {
	quote      byte
	closer     byte
	arithmetic bool
	wordStart  int
}

func (s *shell) current() *frame { return &s.frames[len(s.frames)-1] }

// reference returns the format by which a variable is read as one word here.
func (s *shell) reference() string {
	switch quote := s.current().quote; {
	case quote == '\'':
		return `'"${%s}"'`
	case quote == '"' || s.current().arithmetic:
		return `${%s}`
	}
	return `"${%s}"`
}

// advance takes the next token of rest, which starts at the given offset, and returns its size.
func (s *shell) advance(rest string, offset int) int {
	now, c := s.current(), rest[0]
	switch {
	case now.quote != 0 && c == now.quote:
		now.quote = 0
	case now.quote == '\'':
	case c == '\\':
		return min(2, len(rest))
	case now.quote == 0 && now.closer != 0 && c == now.closer:
		s.frames = s.frames[:len(s.frames)-1]
	case strings.HasPrefix(rest, "$("):
		s.frames = append(s.frames, frame{closer: ')', arithmetic: strings.HasPrefix(rest, "$(("), wordStart: offset + 2})
		return 2
	case c == '`':
		s.frames = append(s.frames, frame{closer: '`', wordStart: offset + 1})
	case now.quote != 0:
	case c == '(':
		s.frames = append(s.frames, frame{closer: ')', arithmetic: now.arithmetic, wordStart: offset + 1})
	case c == '\'' || c == '"':
		now.quote = c
	case strings.IndexByte(" \t\n;|&", c) >= 0:
		now.wordStart = offset + 1
	}
	return 1
}

// inCode reports whether what comes next will be evaluated a second time, where no quoting of ours protects it.
func (s *shell) inCode(script string) bool {
	for _, f := range s.frames {
		if f.arithmetic || codeFollows.MatchString(script[:f.wordStart]) {
			return true
		}
	}
	return false
}
