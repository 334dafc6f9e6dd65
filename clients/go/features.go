package waybill

import (
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// featureOfValue names the features that are values of an enum. Those that are fields are in features.gen.go.
var featureOfValue = map[protoreflect.FullName]string{
	"waybill.v1.FIELD_TYPE_MAP":          "maps-and-json",
	"waybill.v1.FIELD_TYPE_JSON":         "maps-and-json",
	"waybill.v1.EVENT_FORMAT_PROTO_JSON": "proto-json",
}

// featuresOf adds the features that a message uses, at any depth, to those found.
func featuresOf(message protoreflect.Message, found []string) []string {
	if message.Descriptor().ParentFile().Package() != "waybill.v1" {
		return found
	}
	for field, value := range message.Range {
		found = addFeature(found, featureOfField(field.FullName()))
		switch {
		case field.IsMap():
			if field.MapValue().Message() != nil {
				for _, entry := range value.Map().Range {
					found = featuresOf(entry.Message(), found)
				}
			}
		case field.IsList():
			for i := 0; field.Message() != nil && i < value.List().Len(); i++ {
				found = featuresOf(value.List().Get(i).Message(), found)
			}
		case field.Message() != nil:
			found = featuresOf(value.Message(), found)
		case field.Enum() != nil:
			if named := field.Enum().Values().ByNumber(value.Enum()); named != nil {
				found = addFeature(found, featureOfValue[named.FullName()])
			}
		}
	}
	return found
}

func addFeature(features []string, name string) []string {
	if name == "" || slices.Contains(features, name) {
		return features
	}
	return append(features, name)
}

// requireFeatures fails unless a server has some features. An older one would drop their fields, and report success.
func requireFeatures(needed, listed []string) error {
	for _, name := range needed {
		if !slices.Contains(listed, name) {
			const format = "The server lacks the feature %q. Upgrade it, or do without."
			return newError(codes.Unimplemented, "UNSUPPORTED", format, name).with("feature", name)
		}
	}
	return nil
}
