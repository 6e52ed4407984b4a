package openapi

import (
	"reflect"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/swaggest/jsonschema-go"
)

// NodeSchema returns the JSON Schema of [dto.NodePayload].
func NodeSchema() ([]byte, error) { return schemaOf(dto.NodePayload{}, "node-payload") }

// AdminSchema returns the JSON Schema of [dto.AdminInfo].
func AdminSchema() ([]byte, error) { return schemaOf(dto.AdminInfo{}, "admin-info") }

// ErrorSchema returns the JSON Schema of [dto.APIErrorEnvelope].
func ErrorSchema() ([]byte, error) { return schemaOf(dto.APIErrorEnvelope{}, "error") }

func schemaOf(value any, id string) ([]byte, error) {
	var reflector jsonschema.Reflector
	followWireRules(&reflector)
	definitions := map[string]jsonschema.Schema{}
	schema, err := reflector.Reflect(value,
		jsonschema.DefinitionsPrefix("#/$defs/"),
		jsonschema.CollectDefinitions(func(name string, schema jsonschema.Schema) { definitions[name] = schema }))
	if err != nil {
		return nil, err
	}
	schema.WithSchema("https://json-schema.org/draft/2020-12/schema").
		WithID("https://github.com/meshadmin/meshadmin/schemas/v1/"+id).
		WithTitle(schemaName(reflect.TypeOf(value), "")).
		WithExtraPropertiesItem("$defs", definitions)
	return indented(schema)
}

// followWireRules teaches the reflector what the struct tags of package dto mean.
func followWireRules(reflector *jsonschema.Reflector) {
	reflector.InlineDefinition(dto.ErrorCode(""))
	reflector.DefaultOptions = append(reflector.DefaultOptions,
		jsonschema.InterceptDefName(schemaName),
		jsonschema.InterceptProp(markPresence),
		jsonschema.InterceptSchema(refine))
}

// schemaName drops the package, and spells API as Monarch's document does.
func schemaName(t reflect.Type, _ string) string {
	name := strings.Replace(t.Name(), "API", "Api", 1)
	return strings.ToUpper(name[:1]) + name[1:]
}

func markPresence(p jsonschema.InterceptPropParams) error {
	if !p.Processed {
		return nil
	}
	tag, inBody := p.Field.Tag.Lookup("json")
	always := inBody && !strings.Contains(tag, ",omit")
	if always {
		p.ParentSchema.Required = append(p.ParentSchema.Required, p.Name)
	}
	if !always || p.Field.Type.Kind() != reflect.Pointer {
		p.PropertySchema.RemoveType(jsonschema.Null)
	}
	return nil
}

func refine(p jsonschema.InterceptSchemaParams) (stop bool, err error) {
	if !p.Processed {
		return false, nil
	}
	// The fields of a union are how Go holds it. Its variants say what is sent.
	if len(p.Schema.OneOf) > 0 {
		p.Schema.Type, p.Schema.Properties = nil, nil
	}
	return false, nil
}
