package evidence

import (
	"unicode"
	"unicode/utf8"

	"github.com/meshadmin/meshadmin/introspect"
)

// Naming is what a proc's job can be called by, and whose it is.
type Naming struct {
	Given string `json:"given,omitempty" description:"Its --job-name."`
	// Scheduled is left out where the scheduler's name says nothing, as "bash" does.
	Scheduled   string `json:"scheduled,omitempty" description:"The name that its scheduler has for the job."`
	SchedulerID string `json:"id,omitempty" description:"The scheduler's id for the job."`
	Script      string `json:"script,omitempty"`
	Owner       string `json:"owner,omitempty" description:"Its user."`
}

// MaxJobName is the length of a job's name in bytes, before anything is added to tell it from another's.
const MaxJobName = 64

// FitsJobName reports whether a character may be in a job's name. A slash parts JOB/PROC, and a comma a list of those.
func FitsJobName(r rune) bool {
	return r != '/' && r != ',' && r != utf8.RuneError && unicode.IsPrint(r)
}

// InJob puts a job's name, if there is one, in front of a proc's. A reference needs none.
func InJob(job, name string) string {
	if _, err := introspect.ParseRef(name); err == nil || job == "" || name == "" {
		return name
	}
	return job + "/" + name
}
