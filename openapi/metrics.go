package openapi

import "net/http"

var metricsOperations = []Operation{{
	ID: "getMetrics", Method: http.MethodGet, Path: "/metrics", MediaType: "text/plain",
	Summary: "Metrics for Prometheus",
	description: "In the Prometheus text format. Requests, captures and resources are this agent's own. Members, incidents and " +
		"investigations are the mesh's; the last two are left out while their store cannot be read.",
	answer: `# HELP meshadmin_members Hosts of the mesh, as this agent sees them.
# TYPE meshadmin_members gauge
meshadmin_members{status="alive"} 2
meshadmin_members{status="left"} 0
meshadmin_members{status="unreachable"} 0
`,
}}
