package openapi

import (
	"path"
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
func ErrorSchema() ([]byte, error) { return schemaOf(apiErrorEnvelope{}, "error") }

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
	reflector.DefaultOptions = append(reflector.DefaultOptions,
		jsonschema.InterceptDefName(schemaName),
		jsonschema.InterceptProp(markPresence),
		jsonschema.InterceptProp(markTypes),
		jsonschema.InterceptSchema(describeBody))
}

// schemaName drops the package, but for the parts of the evidence, whose names are plain words.
func schemaName(t reflect.Type, _ string) string {
	name := t.Name()
	if pkg := path.Base(t.PkgPath()); pkg == "evidence" || pkg == "introspect" {
		return "Evidence" + name
	}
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
	} else if ref := p.PropertySchema.Ref; ref != nil {
		object, null := jsonschema.Schema{Ref: ref}, jsonschema.Schema{Type: new(jsonschema.Null.Type())}
		p.PropertySchema.Ref = nil
		p.PropertySchema.WithAnyOf(object.ToSchemaOrBool(), null.ToSchemaOrBool())
	}
	return nil
}

// markTypes keeps a generated client from holding a value in too wide or too narrow a type.
func markTypes(p jsonschema.InterceptPropParams) error {
	if !p.Processed {
		return nil
	}
	for name := range strings.FieldsSeq(p.Field.Tag.Get("types")) {
		if p.PropertySchema.AddType(jsonschema.SimpleType(name)); name == "array" { // generators refuse one with no items
			p.PropertySchema.ItemsEns().WithSchemaOrBool(new(jsonschema.Schema).ToSchemaOrBool())
		}
	}
	if t := p.Field.Type; t == reflect.TypeFor[uint64]() || t == reflect.TypeFor[*uint64]() {
		p.PropertySchema.WithFormat("uint64")
	}
	return nil
}
