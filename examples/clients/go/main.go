// This program walks the tree, dumps a rank and runs a diagnosis, with a client from oapi-codegen.
package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"net/http"
	"os"

	"example.com/meshadmin-client/api"
)

func main() {
	address := cmp.Or(os.Getenv("MESH_ADMIN_ADDR"), "http://127.0.0.1:1729")
	client, err := api.NewClientWithResponses(address, api.WithRequestEditorFn(addToken))
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	if ranks := walk(ctx, client, "root"); len(ranks) > 0 {
		dump(ctx, client, ranks[0])
	}
	diagnose(ctx, client)
}

func addToken(_ context.Context, request *http.Request) error {
	if token := os.Getenv("MESH_ADMIN_TOKEN"); token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return nil
}

// walk prints the hosts and procs at and below a node, and returns the references of the ranks.
func walk(ctx context.Context, client *api.ClientWithResponses, reference string) (ranks []string) {
	node := must(client.ResolveReferenceWithResponse(ctx, reference)).JSON200
	if proc := node.Properties.Proc; proc != nil {
		fmt.Println("  proc", proc.ProcName)
		if proc.Rank == nil {
			return nil
		}
		return []string{node.Identity}
	}
	if host := node.Properties.Host; host != nil {
		fmt.Printf("host %s is %s\n", host.Name, host.Status)
	}
	for _, child := range node.Children {
		ranks = append(ranks, walk(ctx, client, child)...)
	}
	return ranks
}

func dump(ctx context.Context, client *api.ClientWithResponses, proc string) {
	switch result := must(client.GetPyspyWithResponse(ctx, proc, nil)).JSON200; {
	case result.Ok != nil:
		for _, thread := range result.Ok.StackTraces {
			fmt.Println("thread", thread.ThreadId)
			for _, frame := range thread.Frames {
				fmt.Printf("  %s (%s:%d)\n", frame.Name, frame.Filename, frame.Line)
			}
		}
	case result.Failed != nil:
		fmt.Println("no dump:", result.Failed.Message)
	default:
		fmt.Println("no dump: the host has no py-spy")
	}
}

func diagnose(ctx context.Context, client *api.ClientWithResponses) {
	diagnosis := must(client.DiagnoseWithResponse(ctx, api.DiagnoseRequest{})).JSON200
	fmt.Printf("%s: %s\n", diagnosis.Verdict, diagnosis.Summary)
	for _, cause := range diagnosis.RootCauses {
		if cause.Location != nil {
			fmt.Printf("  %s at %s:%d\n", cause.Component, cause.Location.File, cause.Location.Line)
		}
	}
}

type response interface {
	StatusCode() int
	GetBody() []byte
}

// must ends the program unless the call succeeded.
func must[R response](answer R, err error) R {
	if err != nil {
		log.Fatal(err)
	}
	if answer.StatusCode() != http.StatusOK {
		log.Fatalf("HTTP %d: %s", answer.StatusCode(), answer.GetBody())
	}
	return answer
}
