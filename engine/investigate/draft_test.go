package investigate

import (
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
)

func TestTheCauseIsAboutItsOwnRoot(t *testing.T) {
	diagnosis := dto.Diagnosis{Summary: "rank12, rank13 and rank1-child0 on a are blocked"}
	if got := english.cause(diagnosis, dto.Finding{Component: "rank12"}); got != diagnosis.Summary {
		t.Errorf("got %q", got)
	}
	if got := english.cause(diagnosis, dto.Finding{Component: "rank1", Host: "b", State: "crashed"}); !strings.HasPrefix(got, "rank1 on b") {
		t.Errorf("got %q", got)
	}
}
