package agentcmd

import (
	"context"
	"errors"
	"runtime"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testenv"
)

func TestEachCollectionIsHeardWithTheUseBeforeIt(t *testing.T) {
	heard, returned := 0, make(chan struct{})
	go func() {
		defer close(returned)
		awaitUse(t.Context(), nextCollection, func(cores float64) bool {
			heard++
			return heard >= 3 && cores > 0
		})
	}()
	testenv.Eventually(t, func() error {
		runtime.GC()
		select {
		case <-returned:
			return nil
		default:
			return errors.New("no collection was heard")
		}
	})
}

func TestAUsersGOMAXPROCSStands(t *testing.T) {
	t.Setenv("GOMAXPROCS", "3")
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(3))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if restOnOneCore(ctx); runtime.GOMAXPROCS(0) != 3 {
		t.Errorf("it is now %d", runtime.GOMAXPROCS(0))
	}
}
