package dto

// DiagnoseRequest tunes a diagnosis. What is left out takes its default.
type DiagnoseRequest struct {
	HangAfter string `json:"hang_after,omitempty" description:"How long ranks must wait at one place to count as stalled, such as 30s. The default is the agents' --hang-after."`
	Deadline  string `json:"deadline,omitempty" description:"Time limit of the diagnosis. The default is 3m."`
	MaxProbes int    `json:"max_probes,omitempty" minimum:"0" description:"Most probes to run. 0 is the default, 100."`
}

// Diagnosis says what is wrong with the mesh, and how that is known.
type Diagnosis struct {
	Verdict string `json:"verdict"`
	Summary string `json:"summary"`
}
