package openapi

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"

	"github.com/meshadmin/meshadmin/dto"
	swaggest "github.com/swaggest/openapi-go"
	"github.com/swaggest/openapi-go/openapi31"
)

// Document returns the OpenAPI 3.1 document of the API, as indented JSON.
func Document() ([]byte, error) {
	reflector := openapi31.NewReflector()
	followWireRules(reflector.JSONSchemaReflector())
	reflector.Spec.Info.
		WithTitle("meshadmin").
		WithVersion("1.0.0").
		WithDescription("Tells why a distributed Python job hung or died. It extends the mesh admin API of Monarch.")
	declareSchemes(reflector.Spec)
	for _, operation := range Operations() {
		if err := operation.addTo(reflector); err != nil {
			return nil, fmt.Errorf("describing %s: %w", operation.ID, err)
		}
	}
	return indented(reflector.Spec)
}

func (o Operation) addTo(reflector *openapi31.Reflector) error {
	operation, err := reflector.NewOperationContext(o.Method, o.Path)
	if err != nil {
		return err
	}
	operation.SetID(o.ID)
	operation.SetSummary(o.Summary)
	operation.SetDescription(o.description)
	if o.params != nil {
		operation.AddReqStructure(o.params)
	}
	if o.body != nil {
		operation.AddReqStructure(zero(o.body), swaggest.WithCustomize(o.finishBody))
	}
	operation.AddRespStructure(zero(o.answer), swaggest.WithContentType(o.MediaType), response(o.Status(), o.Summary+".", o.answer, o.otherMedia...))

	errors := maps.Clone(commonErrors)
	maps.Copy(errors, o.errors)
	if !o.Public {
		requireToken(operation, errors)
	}
	for code, cause := range errors {
		example := dto.APIErrorEnvelope{Error: dto.APIError{Code: code, Message: cause}}
		operation.AddRespStructure(apiErrorEnvelope{}, response(code.Status(), cause, example))
	}
	if err := reflector.AddOperation(operation); err != nil {
		return err
	}
	allowEmpty(operation.(openapi31.OperationExposer).Operation().Parameters)
	return nil
}

// allowEmpty marks the parameters that may come without a value: a switch is then on, and a choice
// is left open.
func allowEmpty(parameters []openapi31.ParameterOrReference) {
	for _, each := range parameters {
		if p := each.Parameter; p.In == openapi31.ParameterInQuery && (p.Schema["type"] == "boolean" || p.Schema["enum"] != nil) {
			p.WithMapOfAnythingItem("allowEmptyValue", true)
		}
	}
}

// zero keeps an example out of its schema: the reflector would type an any by what it holds.
func zero(example any) any { return reflect.Zero(reflect.TypeOf(example)).Interface() }

func (o Operation) finishBody(content swaggest.ContentOrReference) {
	body := content.(*openapi31.RequestBodyOrReference).RequestBody
	body.WithRequired(!o.bodyOptional)
	addExample(body.Content, o.body)
}

func response(status int, description string, example any, otherMedia ...string) swaggest.ContentOption {
	return func(unit *swaggest.ContentUnit) {
		unit.HTTPStatus = status
		unit.Description = description
		unit.Customize = func(content swaggest.ContentOrReference) {
			answers := content.(*openapi31.ResponseOrReference).Response.Content
			addExample(answers, example)
			if binary, found := answers[mediaBinary]; found {
				binary.Schema["format"] = "binary"
			}
			for _, name := range otherMedia {
				answers[name] = openapi31.MediaType{Schema: map[string]any{"type": "string"}}
			}
		}
	}
}

func addExample(content map[string]openapi31.MediaType, example any) {
	for name, media := range content {
		content[name] = *media.WithExample(example)
	}
}

// indented sorts keys, so that the text is the same on every run, and leaves < and > readable.
func indented(value any) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	var plain any
	if err := json.Unmarshal(data, &plain); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err = encoder.Encode(plain)
	return text.Bytes(), err
}
