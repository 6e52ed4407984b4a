package openapi

import "github.com/meshadmin/meshadmin/dto"

// apiErrorEnvelope is [dto.APIErrorEnvelope] with the details that our gateway sends. That type
// leaves them open, since it must hold Monarch's too.
type apiErrorEnvelope struct {
	Error apiError `json:"error"`
}

type apiError struct {
	Code    string        `json:"code" description:"For programs, such as not_found."`
	Message string        `json:"message" description:"For people: the cause, and the remedy if there is one."`
	Details *errorDetails `json:"details" description:"Null, or more about the error."`
}

type errorDetails struct {
	References []string          `json:"references,omitempty" description:"The candidates for an ambiguous name."`
	Failed     *dto.PySpyFailure `json:"Failed,omitempty" description:"How py-spy failed."`
}
