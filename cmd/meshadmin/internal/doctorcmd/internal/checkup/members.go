package checkup

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize/english"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// checkMembers asks our own running gateway which hosts it cannot reach.
func checkMembers(ctx context.Context, values *settings.Values) []Finding {
	hosts, err := askGateway(ctx, values)
	if refusal, ok := errors.AsType[*dto.APIError](err); ok && refusal.Code == dto.CodeUnauthorized {
		return []Finding{ofMembers.warning("the running agent has a secret that these settings lack, so its members were not listed",
			"give the --secret-file that it has")}
	}
	if err != nil {
		return []Finding{ofMembers.problem("the running agent does not list its members: "+err.Error(),
			"give the --tls flags that it has; if it is stopped or stuck, end it, and its run starts another")}
	}

	alive := 0
	for _, node := range hosts.Nodes {
		if host := node.Properties.Host; host != nil && host.Status == string(introspect.HostAlive) {
			alive++
		}
	}
	// These include the hosts that gossip hears and RPC cannot reach.
	var silent []string
	for _, failure := range hosts.Errors {
		if failure.Code != dto.HostLeft {
			silent = append(silent, failure.Host)
		}
	}
	if len(silent) > 0 {
		return []Finding{ofMembers.problem("the running gateway cannot reach "+some(silent),
			"check that machine, and run meshadmin doctor there with this host as --join")}
	}
	return []Finding{ofMembers.ok("the running gateway reaches " + english.Plural(alive, "host", ""))}
}

func askGateway(ctx context.Context, values *settings.Values) (dto.NodeList, error) {
	// The kernel has told us who holds the port, which is more than a certificate's names could.
	options := []client.Option{client.WithTLS(&tls.Config{InsecureSkipVerify: true})}
	if ring, _ := values.Secrets(); ring != nil {
		options = append(options, client.WithToken(ring.Token()))
	}
	api, err := client.New(values.Scheme()+"://"+fromHere(settings.HTTP.Get(values)).String(), options...)
	if err != nil {
		return dto.NodeList{}, err
	}
	return api.Nodes(ctx, client.Filter{Kinds: []introspect.Kind{introspect.KindHost}})
}

// mostNamed is how many hosts are named, where there may be thousands.
const mostNamed = 5

func some(names []string) string {
	if len(names) > mostNamed {
		names = append(names[:mostNamed:mostNamed], fmt.Sprintf("%d more", len(names)-mostNamed))
	}
	return english.WordSeries(names, "and")
}
