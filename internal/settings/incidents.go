package settings

import (
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/internal/mask"
)

// LLMKeyVariable holds the model server's key. It is no setting, so that no list of settings shows it.
const LLMKeyVariable = variablePrefix + "LLM_API_KEY"

// Incidents and their reports.
var (
	Watch = declare("watch", toggle, true,
		"open incidents from what happens in the mesh; --watch=false leaves only the webhook",
		"Nobody should have to ask.")

	Store = declare("store", optional(address(mask.Text, "postgres", "postgresql"), ""), "",
		"PostgreSQL that gateways share for incidents, reports and dumps, in place of files in --data-dir",
		"SQLite needs no set-up.")

	Retention = declare("retention", positiveTime, 30*24*time.Hour,
		"how long an incident is kept after its last firing or its end",
		"Thirty days cover a long training run.")

	InvestigateSeverity = declare("investigate-severity", oneOf("SEVERITY", "debug", "info", "warning", "error", "critical"), "warning",
		"least severity that gets a report",
		"Nobody is woken for less.")

	InvestigateMax = declare("investigate-max", count, 5,
		"most investigations at once",
		"It spares a model server's rate limit in a storm.")

	InvestigateCooldown = declare("investigate-cooldown", timeOrZero, time.Minute,
		"least time between a model's report and the next unasked one on the same incident",
		"A flapping alert should not spend the day's tokens.")

	ReportLanguage = declare("report-language", oneOf("LANGUAGE", "en", "zh"), "en",
		"language of reports: en or zh",
		"Accept-Language overrides it for one report.")

	NotifyURL = declare("notify-url", optional(address(onlyServer, "http", "https"), ""), "",
		"where to post each finished report and its resolution, such as a Slack hook; a run's hears of its own job alone",
		"Nothing leaves the mesh unless asked.")

	PublicURL = declare("public-url", webAddress, "",
		"address at which people reach a gateway, for the links in notifications",
		"Without it the link is to --http, unless that is on loopback.")

	PrometheusURL = declare("prometheus-url", webAddress, "",
		"Prometheus that the investigator may query",
		"Without one the tool is not offered.")

	LLMURL = declare("llm-url", webAddress, "",
		"OpenAI-compatible API, such as http://127.0.0.1:8000/v1; its key comes from "+LLMKeyVariable,
		"No model provider is contacted unless one is configured.")

	LLMModel = declare("llm-model", modelName, "",
		"model that investigates",
		"It goes with --llm-url.")

	LLMSummaryModel = declare("llm-summary-model", modelName, "",
		"model that puts the findings into fields",
		"A cheaper one will do.").
		computed("that of --llm-model", LLMModel.Get)

	LLMTimeout = declare("llm-timeout", positiveTime, 5*time.Minute,
		"time limit of a model's investigation",
		"Eleven turns of a slow model.")

	LLMSummaryTimeout = declare("llm-summary-timeout", positiveTime, 30*time.Second,
		"time limit for putting the findings into fields; never more than --llm-timeout",
		"One short turn. A reasoning model may need more.")

	LLMDailyTokens = declare("llm-daily-tokens", countOrZero, 2_000_000,
		"tokens that models may use in a UTC day; 0 is no limit",
		"Dozens of investigations, and a bounded bill.")
)

func (v *Values) checkModel() error {
	if (LLMURL.Get(v) == "") != (LLMModel.Get(v) == "") {
		return errors.New("--llm-url and --llm-model go together: give both, or neither for reports from the engine alone")
	}
	return nil
}

var (
	webAddress = optional(address(mask.Text, "http", "https"), "")
	modelName  = kind[string]{placeholder: "MODEL", format: verbatim, parse: func(text string) (string, error) { return text, nil }}

	countOrZero = kind[int]{placeholder: "N", format: strconv.Itoa, parse: func(text string) (int, error) {
		if n, err := strconv.Atoi(text); err == nil && n >= 0 {
			return n, nil
		}
		return 0, errors.New("write a whole number, or 0")
	}}
)

const urlPlaceholder = "URL"

// address is a URL. /v1/config lists settings, so show must leave out what is secret.
func address(show func(string) string, schemes ...string) kind[string] {
	return kind[string]{placeholder: urlPlaceholder, format: show, parse: func(text string) (string, error) {
		parsed, err := url.Parse(text)
		// PostgreSQL's URL of a Unix socket has no host.
		if err != nil || !slices.Contains(schemes, parsed.Scheme) || parsed.Host == "" && strings.HasPrefix(text, "http") {
			return "", errors.New("write a URL that starts with " + strings.Join(schemes, ":// or ") + "://")
		}
		return text, nil
	}}
}

// onlyServer is for hooks, whose path is their secret.
func onlyServer(text string) string {
	parsed, err := url.Parse(text)
	if err != nil {
		return mask.Hidden
	}
	return parsed.Scheme + "://" + parsed.Host + "/" + mask.Hidden
}

func oneOf(placeholder string, words ...string) kind[string] {
	return kind[string]{placeholder: placeholder, choices: words, format: verbatim, parse: func(text string) (string, error) {
		if word := strings.ToLower(text); slices.Contains(words, word) {
			return word, nil
		}
		return "", errors.New("write one of " + strings.Join(words, ", "))
	}}
}
