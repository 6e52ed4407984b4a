//go:build interop

package fleet

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/changes"
	"github.com/meshadmin/meshadmin/agent/internal/rpc"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/testing/secrettest"
	"github.com/meshadmin/meshadmin/internal/testing/simmesh"
	"github.com/meshadmin/meshadmin/introspect"
)

const (
	ranksOnAHost = 8
	// These tell the test binary to play the hosts.
	secretVariable, hostsVariable = "FLEET_SECRET", "FLEET_HOSTS"
)

// A host is known by the address from which the gateway calls it.
func addressOf(host int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 77, byte(host >> 8), byte(host)}), 3)
}

func hostAt(address netip.Addr) int { return int(address.As4()[2])<<8 | int(address.As4()[3]) }

func referenceOf(host int) introspect.Ref {
	return introspect.HostRef("tcp://" + addressOf(host).String())
}

// answer is what a real agent of the simulation said, and how long it took to.
type answer struct {
	evidence.Host
	Took time.Duration
}

// act holds all answers to one poll or diagnosis, by the hosts of the small mesh.
type act [][]answer

// The first hosts of the small mesh play themselves. The culprit is among them, and the last stands for all the rest.
func modelOf(host int) int { return min(host, smallMesh-1) }

// as returns an answer as another host of a larger mesh would give it.
func (a answer) as(host, hosts int) answer {
	location, shift, references := referenceOf(host).Location(), (host-modelOf(host))*ranksOnAHost, map[string]string{}
	a.Name, a.Reference, a.Procs = simmesh.HostName(host), referenceOf(host).String(), slices.Clone(a.Procs)
	for i := range a.Procs {
		p := &a.Procs[i]
		if p.Role == evidence.Rank {
			p.Rank += shift
			p.Name, p.World = "rank"+strconv.Itoa(p.Rank), hosts*ranksOnAHost
		}
		own := introspect.ProcRef(p.Name, uint64(host*len(a.Procs)+i+1)*0x9e3779b97f4a7c15, location).String()
		references[p.Reference] = own
		if p.Reference, p.Parent = own, references[p.Parent]; p.Collectives != nil && p.Collectives.Groups != nil {
			p.Collectives = new(*p.Collectives)
			p.Collectives.Groups = slices.Clone(p.Collectives.Groups)
			p.Collectives.Groups[0].Members = evidence.Members("0-" + strconv.Itoa(p.World-1))
		}
	}
	return a
}

// TestPlayHosts is the other process. It prints its address, and then plays each act that it reads.
func TestPlayHosts(t *testing.T) {
	count, err := strconv.Atoi(os.Getenv(hostsVariable))
	if err != nil {
		t.Skip("BenchmarkFleet starts it")
	}
	type host struct {
		changes.Host
		answers atomic.Pointer[[]answer]
	}
	hosts, mux := make([]host, count), http.NewServeMux()
	type hostKey struct{}
	changes.Handle(mux, func(ctx context.Context, request []byte) ([]byte, error) {
		h := &hosts[ctx.Value(hostKey{}).(int)]
		return h.Answer(request, func(_ evidence.Request, room []evidence.Proc) evidence.Host {
			left := *h.answers.Load()
			if len(left) > 1 {
				h.answers.Store(new(left[1:]))
			}
			time.Sleep(left[0].Took)
			found := left[0].Host
			found.Procs = append(room, found.Procs...)
			return found
		})
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: mux, ReadHeaderTimeout: time.Minute, ConnContext: func(ctx context.Context, c net.Conn) context.Context {
		return context.WithValue(ctx, hostKey{}, hostAt(c.RemoteAddr().(*net.TCPAddr).AddrPort().Addr()))
	}}
	protected := rpc.Protect(server, listener, secrettest.Ring(t, os.Getenv(secretVariable)))
	go func() { _ = server.Serve(protected) }()
	defer server.Close()
	fmt.Println(listener.Addr())

	debug.SetGCPercent(-1) // it would mark the memory of all hosts, on the gateway's cores
	for acts := json.NewDecoder(bufio.NewReader(os.Stdin)); ; fmt.Println("ready") {
		var next act
		if acts.Decode(&next) != nil {
			return
		}
		for i := range hosts {
			var own []answer
			for _, a := range next[modelOf(i)] {
				own = append(own, a.as(i, count))
			}
			hosts[i].answers.Store(&own)
		}
		runtime.GC()
	}
}
