package waybill.client;

import com.google.protobuf.DescriptorProtos.FileDescriptorProto;
import com.google.protobuf.DescriptorProtos.FileDescriptorSet;
import com.google.protobuf.Descriptors.Descriptor;
import com.google.protobuf.Descriptors.DescriptorValidationException;
import com.google.protobuf.Descriptors.FileDescriptor;
import com.google.protobuf.DynamicMessage;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.TypeRegistry;
import io.grpc.Channel;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import waybill.v1.Event;
import waybill.v1.EventType;
import waybill.v1.EventTypeServiceGrpc;
import waybill.v1.GetEventTypeDescriptorRequest;
import waybill.v1.GetEventTypeRequest;
import waybill.v1.ProtobufDefinition;

/** The revisions of a Broker's event types that a connection has met, to give their events as maps. */
final class Schemas {
  private final EventTypeServiceGrpc.EventTypeServiceBlockingStub types;
  private final Map<List<String>, Schema> byRevision = new ConcurrentHashMap<>();

  private record Schema(EventType type, Descriptor message) {}

  Schemas(Channel channel) {
    types = EventTypeServiceGrpc.newBlockingStub(channel);
  }

  Map<String, Object> decode(Event event) {
    try {
      var key = List.of(event.getType(), event.getRevision());
      var schema = byRevision.get(key);
      if (schema == null) {
        schema = fetch(event.getType(), event.getRevision());
        byRevision.put(key, schema);
      }
      var message = DynamicMessage.parseFrom(schema.message(), event.getPayload());
      return schema.type().hasProtobuf()
          ? MapDecoder.imported(message)
          : MapDecoder.declared(message, schema.type().getFieldsList());
    } catch (InvalidProtocolBufferException | DescriptorValidationException cause) {
      var message = "An event of \"" + event.getType() + "\" cannot be decoded: " + cause.getMessage();
      throw new WaybillException("INVALID_EVENT", message, Map.of(), cause);
    }
  }

  private Schema fetch(String name, String revision)
      throws InvalidProtocolBufferException, DescriptorValidationException {
    var type = WaybillException.calling(() ->
        types.getEventType(GetEventTypeRequest.newBuilder().setName(name).setRevision(revision).build()));
    var descriptor = WaybillException.calling(() -> types.getEventTypeDescriptor(
        GetEventTypeDescriptorRequest.newBuilder().setName(name).setRevision(revision).build()));
    return new Schema(type.getEventType(), messageOf(descriptor.getProtobuf()));
  }

  private static Descriptor messageOf(ProtobufDefinition definition)
      throws InvalidProtocolBufferException, DescriptorValidationException {
    var sources = new HashMap<String, FileDescriptorProto>();
    for (var file : FileDescriptorSet.parseFrom(definition.getDescriptorSet()).getFileList()) {
      sources.put(file.getName(), file);
    }
    var built = new HashMap<String, FileDescriptor>();
    var registry = TypeRegistry.newBuilder();
    for (var name : sources.keySet()) {
      registry.add(build(name, sources, built).getMessageTypes());
    }
    return registry.build().find(definition.getMessageName());
  }

  private static FileDescriptor build(
      String name, Map<String, FileDescriptorProto> sources, Map<String, FileDescriptor> built)
      throws DescriptorValidationException {
    if (!built.containsKey(name)) {
      var imports = new ArrayList<FileDescriptor>();
      for (var imported : sources.get(name).getDependencyList()) {
        imports.add(build(imported, sources, built));
      }
      built.put(name, FileDescriptor.buildFrom(sources.get(name), imports.toArray(FileDescriptor[]::new)));
    }
    return built.get(name);
  }
}
