package openapi

import (
	"github.com/meshadmin/meshadmin/dto"
	swaggest "github.com/swaggest/openapi-go"
	"github.com/swaggest/openapi-go/openapi31"
)

const (
	bearerScheme = "bearer"
	basicScheme  = "basic"
)

func declareSchemes(spec *openapi31.Spec) {
	spec.SetHTTPBearerTokenSecurity(bearerScheme, "opaque", "What `meshadmin token` prints. A gateway without --secret-file needs none.")
	spec.SetHTTPBasicSecurity(basicScheme, "The token as the password, with any user name.")
}

// requireToken adds the ways to be admitted, and the refusal.
func requireToken(operation swaggest.OperationContext, errors causes) {
	operation.AddSecurity(bearerScheme)
	operation.AddSecurity(basicScheme)
	// The empty requirement stands for a gateway without a secret, and for a client certificate.
	described := operation.(openapi31.OperationExposer).Operation()
	described.Security = append(described.Security, map[string][]string{})
	errors[dto.CodeUnauthorized] = "The gateway has a secret, and the request has neither its token nor a client certificate."
}
