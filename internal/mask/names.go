package mask

const (
	// strongWord names a secret also when more follows, as in SECRET_KEY_BASE.
	strongWord = `password|passwd|passphrase|secret|(?:api|access|secret|private|auth|account|license|wandb|signing|encryption|master)[-_.]?key`
	// weakWord must end a name, or nearly, so that tokenizer, max_tokens and token_type are left alone.
	weakWord = `token|credentials?|cookie|authorization|[-_]pwd|[-_]pass`
	longName = 128
)

var (
	endsInSecret = lazy(`(?i)(?:` + strongWord + `|(?:` + weakWord + `)(?:[-_](?:value|b64|base64|hex|prod|dev))?)$`)
	holdsSecret  = lazy(`(?i:` + strongWord + `)(?:[-_]|[A-Z][a-z]|\d)[\w-]*$`)
	// aboutSecret ends a name that says where a secret is, or what it is like.
	aboutSecret = lazy(`(?i)(?:file|path|dir|name|id|ids|arn|ref|url|env|var|stdin|prompt|len|length|size|count|type|policy|required|error|exception)$`)
	// In machine learning a token is more often a piece of text than a secret, and a pass is one through a model.
	isVocabulary = lazy(`(?i)(?:^|[^a-z])(?:(?:[beps]os|pad|unk|sep|cls|mask|eot|stop|start|end|next|last|first|per|special|image)[-_]token|` +
		`(?:forward|backward|fwd|bwd|first|second|single|per)[-_]pass)$`)
	// isComplaint is the type of an exception, such as InvalidToken, whose message follows a colon.
	isComplaint = lazy(`(?:^|\.)(?:Invalid|Expired|Missing|Bad|No|Partial|Unknown|Unexpected|Malformed|Wrong|Incorrect|Revoked)[A-Z][a-z]\w*$`)
)

// IsSecretName reports whether a variable, flag or label of this name usually holds a secret.
func IsSecretName(name string) bool {
	name = name[max(len(name)-longName, 0):]
	if cluesIn(name)&nameClue == 0 {
		return false
	}
	if endsInSecret().MatchString(name) {
		return !isVocabulary().MatchString(name)
	}
	return holdsSecret().MatchString(name) && !aboutSecret().MatchString(name)
}
