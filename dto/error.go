package dto

import "net/http"

// ErrorCode says what kind of thing went wrong. Each has one HTTP status.
type ErrorCode string

// The codes of the error envelope.
const (
	CodeBadRequest         ErrorCode = "bad_request"
	CodeUnauthorized       ErrorCode = "unauthorized"
	CodeForbidden          ErrorCode = "forbidden"
	CodeNotFound           ErrorCode = "not_found"
	CodeMethodNotAllowed   ErrorCode = "method_not_allowed"
	CodeInternalError      ErrorCode = "internal_error"
	CodeServiceUnavailable ErrorCode = "service_unavailable"
	CodeGatewayTimeout     ErrorCode = "gateway_timeout"
)

// The codes of a [NodeError] for a host that is down. One that is merely slow has [CodeGatewayTimeout].
const (
	HostUnreachable = "unreachable"
	HostLeft        = "left"
)

// Status is the HTTP status that goes with the code.
func (c ErrorCode) Status() int {
	switch c {
	case CodeBadRequest:
		return http.StatusBadRequest
	case CodeUnauthorized:
		return http.StatusUnauthorized
	case CodeForbidden:
		return http.StatusForbidden
	case CodeNotFound:
		return http.StatusNotFound
	case CodeMethodNotAllowed:
		return http.StatusMethodNotAllowed
	case CodeServiceUnavailable:
		return http.StatusServiceUnavailable
	case CodeGatewayTimeout:
		return http.StatusGatewayTimeout
	default:
		return http.StatusInternalServerError
	}
}

// APIError is a refusal or a failure of the gateway.
type APIError struct {
	Code    ErrorCode `json:"code"`
	Message string    `json:"message"`
	// Details is nil, or says more: an ambiguous name has its candidates in "references".
	Details any `json:"details"`
}

func (e *APIError) Error() string { return e.Message }

// APIErrorEnvelope is the body of every answer that is not a success.
type APIErrorEnvelope struct {
	Error APIError `json:"error"`
}
