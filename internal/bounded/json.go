package bounded

// Items counts the items of all lists in a JSON text, and the members of all objects, without decoding it.
// Decoded, each takes memory, however short it is. For text that is not JSON the counts mean nothing.
func Items(text []byte) (listed, members int) {
	inString, fresh := false, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case inString && c == '\\':
			i++
		case inString:
			inString = c != '"'
		case c <= ' ':
		default:
			if c == ',' || fresh && c != ']' && c != '}' {
				listed++
			}
			if c == ':' {
				listed, members = listed-1, members+1
			}
			inString, fresh = c == '"', c == '[' || c == '{'
		}
	}
	return max(listed, 0), members
}
