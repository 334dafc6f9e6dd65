package waybill.client;

import com.google.protobuf.Descriptors.EnumValueDescriptor;
import com.google.protobuf.Message;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;

/** What Waybill has gained since 0.1.0. An older server would drop such a field, and report success. */
final class Features {
  static final String RETRIES = "retries";

  /** The feature of each field and enum value that needs one, by its full name. */
  private static final Properties BY_NAME = load();

  /** Those that the client and its stubs understand, for the header of each call. */
  static final String DECLARED = BY_NAME.getProperty("all");

  private Features() {}

  /** The features that a request uses, at any depth. */
  static Set<String> usedBy(Message request) {
    var used = new TreeSet<String>();
    collect(request, used);
    return used;
  }

  static void require(Collection<String> needed, Collection<String> listed, String address) {
    for (var feature : needed) {
      if (!listed.contains(feature)) {
        var message = "The server at " + address + " lacks the feature \"" + feature + "\". Upgrade it, or do without.";
        throw new WaybillException("UNSUPPORTED", message, Map.of("feature", feature), null);
      }
    }
  }

  private static void collect(Object value, Set<String> used) {
    if (value instanceof List<?> list) {
      list.forEach(item -> collect(item, used));
    } else if (value instanceof EnumValueDescriptor constant) {
      note(constant.getFullName(), used);
    } else if (value instanceof Message message
        && message.getDescriptorForType().getFullName().startsWith("waybill.")) {
      message.getAllFields().forEach((field, content) -> {
        note(field.getFullName(), used);
        collect(content, used);
      });
    }
  }

  private static void note(String name, Set<String> used) {
    var feature = BY_NAME.getProperty(name);
    if (feature != null) {
      used.add(feature);
    }
  }

  private static Properties load() {
    try (var file = Features.class.getResourceAsStream("features.properties")) {
      var properties = new Properties();
      properties.load(file);
      return properties;
    } catch (IOException cause) {
      throw new UncheckedIOException(cause);
    }
  }
}
