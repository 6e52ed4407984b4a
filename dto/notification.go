package dto

// Notification is what --notify-url gets.
type Notification struct {
	Text     string        `json:"text"`
	URL      string        `json:"url,omitempty" description:"The incident's page, if the gateway has a public address."`
	Incident Incident      `json:"incident"`
	Report   Investigation `json:"report"`
}
