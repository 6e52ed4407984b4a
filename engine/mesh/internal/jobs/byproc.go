package jobs

// ByProc holds a value for each proc of one job. In a job of a hundred thousand it is several times as fast as a map.
// Its zero value holds none.
type ByProc[T any] struct {
	job    *Job
	values []T
}

// NewByProc returns one in which all values are zero.
func NewByProc[T any](job *Job) ByProc[T] { return ByProc[T]{job, make([]T, len(job.Procs))} }

// Of gives the zero value for nil, and for a proc of another job.
func (b ByProc[T]) Of(p *Proc) (value T) {
	if p != nil && b.job != nil && p.Job == b.job {
		value = b.values[p.index]
	}
	return value
}

// Set takes one of the job's procs.
func (b ByProc[T]) Set(p *Proc, value T) { b.values[p.index] = value }
