package analysis

import "time"

// Until returns when the job's last member was gone. It is zero while one is left, which may be
// waiting for those that have failed.
func (j *Job) Until() (last time.Time) {
	for _, p := range j.Members {
		if p.End.At.IsZero() {
			return time.Time{}
		}
		if p.End.At.After(last) {
			last = p.End.At
		}
	}
	return last
}
