package waybill

import (
	"context"
	"encoding/json"
	"regexp"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	pb "waybill/gen/go/waybill/v1"
)

// Fields decodes the event with no generated class, by the revision of its type that it was published under. The first event of
// a revision fetches that from the Broker.
//
// A long is an int64 and a smaller integer an int32, a date is a [time.Time], and byte[] a []byte. A struct or a map is a
// map[string]any, and a sequence a []any. An unset field is left out. The result can be published as it is.
func (e *Event) Fields(ctx context.Context) (map[string]any, error) {
	conn := e.feed.pool.client.conn
	s, err := conn.schemaOf(ctx, revision{e.Type, e.revision})
	// A failure that may pass must not count against the event. Once its session is lost, nothing does.
	for pauses, start := reconnectBackoff(), time.Now(); retryable(err) && time.Since(start) < requestTimeout && sleep(e.feed.ctx, pauses.next()); {
		s, err = conn.schemaOf(ctx, revision{e.Type, e.revision})
	}
	if err != nil {
		return nil, err
	}
	message := dynamicpb.NewMessage(s.message)
	if err := e.Decode(message); err != nil {
		return nil, err
	}
	return s.object(message, s.fields), nil
}

type revision struct{ eventType, id string }

// A schema is one revision of a type.
type schema struct {
	message protoreflect.MessageDescriptor
	// imported is set for a type that is the user's own protobuf message. Any other has fields.
	imported bool
	fields   []*pb.Field
}

func (c *Conn) schemaOf(ctx context.Context, r revision) (*schema, error) {
	if known, ok := c.schemas.Load(r); ok {
		return known.(*schema), nil
	}
	stub := pb.NewEventTypeServiceClient(c)
	defined, err := stub.GetEventType(ctx, &pb.GetEventTypeRequest{Name: r.eventType, Revision: r.id})
	if err != nil {
		return nil, err
	}
	described, err := stub.GetEventTypeDescriptor(ctx, &pb.GetEventTypeDescriptorRequest{Name: r.eventType, Revision: r.id})
	if err != nil {
		return nil, err
	}
	message, err := messageOf(described.GetProtobuf())
	if err != nil {
		return nil, newError(codes.InvalidArgument, "INVALID_EVENT_TYPE", "The descriptor of %q cannot be read: %w", r.eventType, err)
	}
	s := &schema{message, defined.GetEventType().GetProtobuf() != nil, defined.GetEventType().GetFields()}
	c.schemas.Store(r, s)
	return s, nil
}

func messageOf(definition *pb.ProtobufDefinition) (protoreflect.MessageDescriptor, error) {
	var set descriptorpb.FileDescriptorSet
	if err := proto.Unmarshal(definition.GetDescriptorSet(), &set); err != nil {
		return nil, err
	}
	files, err := protodesc.NewFiles(&set)
	if err != nil {
		return nil, err
	}
	found, err := dynamicpb.NewTypes(files).FindMessageByName(protoreflect.FullName(definition.GetMessageName()))
	if err != nil {
		return nil, err
	}
	return found.Descriptor(), nil
}

// object gives a message by its fields' declared names, which need not be names that protobuf allows.
func (s *schema) object(message protoreflect.Message, declared []*pb.Field) map[string]any {
	object := map[string]any{}
	for field, value := range message.Range {
		if at := slices.IndexFunc(declared, func(d *pb.Field) bool { return d.Number == uint32(field.Number()) }); at >= 0 {
			object[declared[at].Name] = s.field(field, value, declared[at].Fields)
		} else {
			object[string(field.Name())] = s.field(field, value, nil)
		}
	}
	return object
}

// field takes the members of the struct that the field holds, under however many sequences and maps.
func (s *schema) field(field protoreflect.FieldDescriptor, value protoreflect.Value, members []*pb.Field) any {
	switch {
	case field.IsMap():
		entries := make(map[string]any, value.Map().Len())
		for key, entry := range value.Map().Range {
			entries[key.String()] = s.value(field.MapValue(), entry, members)
		}
		return entries
	case field.IsList():
		items := make([]any, value.List().Len())
		for i := range items {
			items[i] = s.value(field, value.List().Get(i), members)
		}
		return items
	}
	return s.value(field, value, members)
}

// wrapperName matches the messages that the Broker puts around a sequence or a map within another.
var wrapperName = regexp.MustCompile(`(List|Map)(_\d+)?$`)

func (s *schema) value(field protoreflect.FieldDescriptor, value protoreflect.Value, members []*pb.Field) any {
	switch {
	case field.Kind() == protoreflect.Uint32Kind && !s.imported:
		return string(rune(value.Uint()))
	case field.Enum() != nil:
		if named := field.Enum().Values().ByNumber(value.Enum()); named != nil {
			return string(named.Name())
		}
		return int32(value.Enum())
	case field.Message() == nil:
		return value.Interface()
	}
	message, name, fields := value.Message(), field.Message().FullName(), field.Message().Fields()
	switch {
	case name == "google.protobuf.Timestamp":
		return time.Unix(message.Get(fields.ByNumber(1)).Int(), message.Get(fields.ByNumber(2)).Int()).UTC()
	case name.Parent() == "google.protobuf" && name.Name() != "Any":
		var plain any
		if text, err := protojson.Marshal(message.Interface()); err == nil && json.Unmarshal(text, &plain) == nil {
			return plain
		}
	case !s.imported && wrapperName.MatchString(string(name)):
		return s.field(fields.Get(0), message.Get(fields.Get(0)), members)
	}
	return s.object(message, members)
}
