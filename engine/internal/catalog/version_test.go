package catalog

import "testing"

func TestSatisfies(t *testing.T) {
	for _, test := range []struct {
		version, constraint string
		want                bool
	}{
		{"1.2.0", "1.2", true}, {"v1.2.1", "1.2.0", false},
		{"1.10.0", ">=1.9, <2", true}, {"2.0.0", ">=1.9, <2", false},
		{"1.0.0", ">1", false}, {"1.0.0", "<=1", true}, {"1.0.0-rc1", ">=1", false},
		{"1.9.9", "^1.2", true}, {"2.0.0", "^1.2", false}, {"1.1.0", "^1.2", false},
		{"0.2.5", "^0.2.1", true}, {"0.3.0", "^0.2.1", false},
	} {
		if got, err := satisfies(test.version, test.constraint); got != test.want || err != nil {
			t.Errorf("%s against %s: got %v, %v", test.version, test.constraint, got, err)
		}
	}
	if _, err := satisfies("1.0.0", "~1"); err == nil {
		t.Error("an unknown operator was accepted")
	}
}
