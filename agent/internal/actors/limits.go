package actors

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
	"github.com/meshadmin/meshadmin/introspect"
)

// StoppedRetentionCap is how many stopped or failed actors a proc keeps.
const StoppedRetentionCap = board.MaxEnded

const (
	// maxActorAttrBytes bounds an answer, and what is kept of a proc that has ended.
	maxActorAttrBytes = 256 << 10
	// maxListedHandlers bounds the distinct names in one actor's execution.
	maxListedHandlers = 32
)

// The limits that only the agent sees, above the bits that SDKs use.
const (
	limitReservedKey board.Limit = 1 << (32 + iota)
	limitAttrBytes
	limitDamaged
	limitProtocol

	sdkLimits = limitReservedKey - 1
)

var limitsMet = introspect.NewKey[map[string]string]("publish_limits_met",
	"The limits on publishing that the workload has met, and what was done about each.")

var limitTexts = []struct {
	limit      board.Limit
	name, text string
}{
	{board.LimitActors, "actors",
		fmt.Sprintf("more than %d live actors: the rest are not shown", board.MaxActors)},
	{board.LimitHandlers, "handlers",
		fmt.Sprintf("more than %d handlers in progress: the rest are not shown", board.Handlers.Slots)},
	{board.LimitAttrs, "attrs",
		fmt.Sprintf("more than %d attrs on the proc or one actor, or %d on all actors: the rest are dropped",
			board.MaxAttrsEach, board.ActorAttrs.Slots)},
	{board.LimitKey, "key_size",
		fmt.Sprintf("an attr's key is empty or longer than %d bytes: the attr is dropped", board.MaxKey)},
	{board.LimitValue, "value_size",
		fmt.Sprintf("an attr's value is longer than %d bytes or deeper than %d levels: it is cut or replaced",
			board.MaxValue, board.MaxDepth)},
	{limitReservedKey, "reserved_key", "the key KEY belongs to the runtime: the attr is dropped"},
	{limitAttrBytes, "attr_bytes",
		fmt.Sprintf("the attrs of all actors exceed %d KiB: the rest are not shown", maxActorAttrBytes>>10)},
	{limitDamaged, "malformed", "some published records make no sense: they are skipped"},
	{limitProtocol, "protocol",
		"a connection did not speak " + board.Protocol + " and was closed: use the SDK of the agent's version"},
}

func describeLimits(met board.Limit, reservedKey string) map[string]string {
	texts := map[string]string{}
	for _, entry := range limitTexts {
		if met&entry.limit != 0 {
			texts[entry.name] = strings.Replace(entry.text, "KEY", strconv.Quote(reservedKey), 1)
		}
	}
	return texts
}

// clip returns valid UTF-8 of at most limit bytes.
func clip(text string, limit int) string {
	if len(text) > limit {
		text = text[:limit]
	}
	if utf8.ValidString(text) {
		return text
	}
	return strings.ToValidUTF8(text, "?")
}
