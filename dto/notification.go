package dto

// Notification is what --notify-url gets.
type Notification struct {
	Text     string        `json:"text"`
	Incident Incident      `json:"incident"`
	Report   Investigation `json:"report"`
}
