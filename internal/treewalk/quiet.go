package treewalk

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// AwaitQuiet returns nil once it is safe to ask Monarch for a dump or a profile of a proc. It must precede each.
//
// Monarch 0.7.0 first pings the proc, and an answer that comes after 100 ms crashes its client, and so the job. A
// proc is that late while it is stopped, starved, or paused by another dump. A late answer to a resolve does no harm.
func AwaitQuiet(ctx context.Context, c *client.Client, proc string) (err error) {
	const tries, pause = 20, 150 * time.Millisecond
	for range tries {
		if err = quiet(ctx, c, proc); err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
	return fmt.Errorf("no dump was asked for, since that could now crash Monarch's client: %w", err)
}

func quiet(ctx context.Context, c *client.Client, ref string) error {
	const prompt = 40 * time.Millisecond
	began := time.Now()
	if _, err := c.Admin(ctx); err != nil { // which asks no proc, and so measures the way to the gateway
		return err
	}
	way, began := time.Since(began), time.Now()
	node, err := c.Resolve(ctx, ref)
	switch {
	case err != nil:
		return err
	case time.Since(began) > prompt+way:
		return errors.New("the proc is slow to answer")
	case isBeingDumped(node):
		return errors.New("somebody else is sampling the proc")
	}
	return nil
}

// isBeingDumped reports whether a proc has one of the actors that Monarch starts to run py-spy.
func isBeingDumped(node dto.NodePayload) bool {
	return node.Properties.Proc != nil && slices.ContainsFunc(node.Children, func(child string) bool {
		return strings.HasPrefix(child, "pyspy") && !slices.Contains(node.Properties.Proc.StoppedChildren, child)
	})
}
