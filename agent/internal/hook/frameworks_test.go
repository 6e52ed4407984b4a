package hook

import (
	"slices"
	"testing"
)

func TestAWorkerKeepsTheLastOfEachKindOfFailure(t *testing.T) {
	t.Parallel()
	notes := notesOf(t, `import multiprocessing
def task(n):
    if n == 0:
        raise KeyError(n)
    raise ValueError(n)
with multiprocessing.Pool(1) as pool:
    for n in range(300):
        try:
            pool.apply(task, (n,))
        except Exception as error:
            print(repr(error), error.__cause__)
`)
	var got []string
	for _, task := range notes[len(notes)-1].FailedTasks {
		got = append(got, describe(&task.Exception))
	}
	if want := []string{"KeyError(0) in task:4", "ValueError(299) in task:5"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyANameThatTheProgramGaveIsNoted(t *testing.T) {
	t.Parallel()
	var got []string
	for _, notes := range notesOf(t, `import multiprocessing
for name in None, "EngineCore":
    child = multiprocessing.Process(name=name)
    child.start()
    child.join()
`) {
		if notes.Introduced != nil {
			got = append(got, notes.Introduced.Label)
		}
	}
	if !slices.Equal(got, []string{"EngineCore"}) {
		t.Errorf("got %q", got)
	}
}

func TestALambdaIsInTheFileOfItsCaller(t *testing.T) {
	fileOf := Shipped{"fit": "/job/fit.py"}.Finder()
	got := []string{fileOf("<dynamic-code>", "unknown"), fileOf("<dynamic-code>", "Model.fit"), fileOf("lib.py", "apply"), fileOf("<dynamic-code>", "<lambda>")}
	if want := []string{"<dynamic-code>", "/job/fit.py", "lib.py", "/job/fit.py"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
