package openapi

import (
	"reflect"
	"slices"
	"sync"

	"github.com/swaggest/jsonschema-go"

	"github.com/meshadmin/meshadmin/dto"
)

// alertTypes make up Alertmanager's body, which has more fields than we read.
var alertTypes = []reflect.Type{reflect.TypeFor[dto.AlertGroup](), reflect.TypeFor[dto.Alert]()}

var bodyTypes = sync.OnceValue(func() map[reflect.Type]bool {
	types := map[reflect.Type]bool{}
	for _, operation := range Operations() {
		types[reflect.TypeOf(operation.body)] = true
	}
	return types
})

// describeBody says how the gateway reads a request's body: null is the same as leaving a field
// out, and a field that it does not know is an error. An answer stays open, so that it can grow.
func describeBody(p jsonschema.InterceptSchemaParams) (stop bool, err error) {
	if !p.Processed || !p.Value.IsValid() {
		return false, nil
	}
	isAlert := slices.Contains(alertTypes, p.Value.Type())
	isBody := bodyTypes()[p.Value.Type()]
	if !isBody && !isAlert {
		return false, nil
	}
	for name, property := range p.Schema.Properties {
		if field := property.TypeObject; !slices.Contains(p.Schema.Required, name) {
			field.AddType(jsonschema.Null)
			if field.Enum != nil {
				field.Enum = append(field.Enum, nil)
			}
		}
	}
	if !isAlert {
		p.Schema.WithAdditionalProperties(jsonschema.SchemaOrBool{TypeBoolean: new(false)})
	}
	return false, nil
}
