package motion

import "time"

// pauseShare is the most of a core that a sleeping thread spends on being paused and resumed.
const pauseShare = 0.05

// Undisturbed takes the trace of our own pauses out of a reading. A pause wakes a sleeping thread,
// which is then in no system call until it gets a core and sleeps again. A rank that is read in
// that moment would seem to wait for nobody, and be blamed.
func (t *Tracker) Undisturbed(r Reading) Reading {
	wasAsleep := t.last.State == "S" && t.last.Call.Name != "running"
	hardlyRan := r.MainCPU-t.last.MainCPU < time.Duration(pauseShare*float64(r.At.Sub(t.last.At)))
	if !t.MayBePaused() || !wasAsleep || !hardlyRan {
		return r
	}
	if r.State == "R" {
		r.State = t.last.State
	}
	if r.Call.Name == "running" || r.Call.Name == "" {
		r.Call = t.last.Call
	}
	return r
}
