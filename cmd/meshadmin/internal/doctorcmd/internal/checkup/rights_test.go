package checkup

import "testing"

// Few test machines have Yama, and none may have its scope raised.
func TestYamaIsJudgedForRunAndForAttach(t *testing.T) {
	for _, c := range []struct {
		rights      rights
		hook        bool
		run, attach Status
	}{
		{rights{yama: 0}, false, OK, OK},
		{rights{yama: 1}, true, OK, Warning},
		{rights{yama: 1}, false, Problem, Warning},
		{rights{yama: 1, trace: true}, false, OK, OK},
		{rights{yama: 2}, true, Problem, Warning},
		{rights{yama: 2, trace: true}, true, OK, OK},
		{rights{yama: 3, trace: true}, true, Problem, Warning},
	} {
		if got := c.rights.predict(c.hook); got[0].Status != c.run || got[1].Status != c.attach {
			t.Errorf("%v with the hook %v: got %+v", c.rights, c.hook, got)
		}
	}
}
