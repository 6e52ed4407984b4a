package settings

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
)

const (
	configFlag     = "config"
	configVariable = variablePrefix + "CONFIG"
)

// ChoicesAnnotation is the key under which a flag lists its values, if they are fixed.
const ChoicesAnnotation = "choices"

// otherVariables share the prefix but are no settings of an agent.
var otherVariables = []string{
	configVariable,
	variablePrefix + "ADDR",
	LLMKeyVariable,
	TokenVariable,
	variablePrefix + "SOCKET",
}

// flagText keeps a flag as it was typed, so that Load parses all sources alike.
type flagText struct {
	setting *description
	text    string
}

func (f *flagText) String() string { return f.text }

func (f *flagText) Set(text string) error {
	if f.setting.list && f.text != "" {
		text = f.text + "," + text
	}
	f.text = text
	return nil
}

func (f *flagText) Type() string { return cmp.Or(f.setting.placeholder, "bool") }

// AddFlags adds a flag for every setting, and --config.
func AddFlags(flags *pflag.FlagSet) {
	flags.SortFlags = false // the declarations put the common ones first
	flags.String(configFlag, "", "YAML `FILE` of settings; variables and flags override it")
	for _, setting := range declared {
		setting.describe().AddFlag(flags)
	}
}

// AddFlag adds the flag of this setting alone, for a command that runs no agent.
func (d *description) AddFlag(flags *pflag.FlagSet) {
	flag := flags.VarPF(&flagText{setting: d}, d.name, "", d.help)
	flag.DefValue = d.shown
	flag.Annotations = map[string][]string{ChoicesAnnotation: d.choices}
	if d.placeholder == "" {
		flag.NoOptDefVal = "true"
	}
}

// Load reads the settings: a flag overrides a variable, which overrides the file. The flags
// are those of AddFlags, already parsed, and environ has the form of os.Environ. An empty
// variable counts as absent. Each warning is a line for the user.
func Load(flags *pflag.FlagSet, environ []string) (values *Values, warnings []string, err error) {
	if values, warnings, err = LoadExposed(flags, environ); err != nil {
		return nil, nil, err
	}
	if err := values.CheckExposure(); err != nil {
		return nil, nil, err
	}
	return values, warnings, nil
}

// LoadExposed is Load without CheckExposure, for a command that only examines the settings.
func LoadExposed(flags *pflag.FlagSet, environ []string) (values *Values, warnings []string, err error) {
	variables := splitEnviron(environ)
	if values, err = load(declared, flags, variables); err != nil {
		return nil, nil, err
	}
	if err := values.check(); err != nil {
		return nil, nil, err
	}
	return values, unknownVariables(variables), nil
}

// Load reads this setting alone, for a command that runs no agent and so is not bound by an
// agent's rules. The flags may be nil.
func (s *Setting[T]) Load(flags *pflag.FlagSet, environ []string) (value T, err error) {
	values, err := load([]declaration{s}, flags, splitEnviron(environ))
	if err != nil {
		return value, err
	}
	return s.Get(values), nil
}

func splitEnviron(environ []string) map[string]string {
	variables := map[string]string{}
	for _, pair := range environ {
		name, value, _ := strings.Cut(pair, "=")
		variables[name] = strings.TrimSpace(value)
	}
	return variables
}

func load(wanted []declaration, flags *pflag.FlagSet, variables map[string]string) (*Values, error) {
	values := Defaults()
	file, fileOrigin := variables[configVariable], configVariable
	if flags == nil {
		flags = new(pflag.FlagSet)
	}
	if flags.Changed(configFlag) {
		file, fileOrigin = flags.Lookup(configFlag).Value.String(), "--"+configFlag
	}
	if file != "" {
		if err := values.loadFile(file, fileOrigin); err != nil {
			return nil, err
		}
	}
	for _, setting := range wanted {
		var err error
		if d := setting.describe(); flags.Changed(d.name) {
			err = values.parse(setting, flags.Lookup(d.name).Value.String(), FromFlag, "--"+d.name)
		} else if text := variables[d.variable]; text != "" {
			err = values.parse(setting, text, FromVariable, d.variable)
		}
		if err != nil {
			return nil, err
		}
	}
	return values, nil
}

func (v *Values) parse(setting declaration, text string, source Source, origin string) error {
	value, err := setting.read(text)
	if err != nil && setting.describe().placeholder == urlPlaceholder {
		// A mistyped URL cannot be masked, and this line goes to the job's log.
		return fmt.Errorf("%s: bad value, not shown as it may hold a password: %w", origin, err)
	}
	if err != nil {
		return fmt.Errorf("%s: bad value %q: %w", origin, text, err)
	}
	v.store(setting.describe().name, given{value: value, source: source, origin: origin})
	return nil
}

// check holds the rules that span settings.
func (v *Values) check() error {
	if address := Advertise.Get(v).Addr(); address.IsUnspecified() {
		return fmt.Errorf("%s: peers cannot reach %s: write an address of this host", Advertise.origin(v), address)
	}
	if bridge, dump := PySpyBridgeTimeout.Get(v), PySpyTimeout.Get(v); bridge <= dump {
		return fmt.Errorf("the bridge timeout (%s, from %s) must exceed the py-spy timeout (%s, from %s): "+
			"raise --%s or lower --%s",
			formatDuration(bridge), PySpyBridgeTimeout.origin(v), formatDuration(dump), PySpyTimeout.origin(v),
			PySpyBridgeTimeout.name, PySpyTimeout.name)
	}
	return v.checkModel()
}

// unknownVariables only warns: an environment is inherited, perhaps from a newer release,
// and must not keep a job from starting.
func unknownVariables(variables map[string]string) []string {
	known := slices.Clone(otherVariables)
	for _, setting := range declared {
		known = append(known, setting.describe().variable)
	}
	var warnings []string
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		if strings.HasPrefix(name, variablePrefix) && !slices.Contains(known, name) {
			warnings = append(warnings, fmt.Sprintf("ignoring the unknown variable %q: did you mean %s?", name, nearestVariable(name, known)))
		}
	}
	return warnings
}

func nearestVariable(name string, known []string) string {
	if bare := strings.TrimPrefix(name, variablePrefix); slices.Contains(known, bare) {
		return bare
	}
	return nearest(name, known)
}

func nearest(word string, known []string) string {
	return slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(word, a) - levenshtein.ComputeDistance(word, b)
	})
}
