package waybill.client;

import com.google.gson.JsonObject;
import com.google.gson.JsonParseException;
import com.google.gson.JsonParser;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.Map;
import java.util.Optional;

/** The servers and credentials that {@code waybill context set} has saved. */
final class Contexts {
  private final Map<String, Profile> byName = new HashMap<>();
  private String current = "";

  /** A service often runs with a home folder that it may not read, and then has no contexts. */
  Contexts(Map<String, String> variables) {
    path(variables, "WAYBILL_CONTEXTS")
        .or(() -> path(variables, "XDG_CONFIG_HOME")
            .or(() -> path(variables, "APPDATA"))
            .or(() -> path(variables, "HOME").map(home -> home.resolve(".config")))
            .map(folder -> folder.resolve("waybill/contexts.json")))
        .filter(Files::isReadable)
        .ifPresent(this::read);
  }

  Profile current() {
    return byName.getOrDefault(current, new Profile(setting -> null));
  }

  Profile named(String name) {
    if (!byName.containsKey(name)) {
      throw WaybillException.invalid(
          "context", "There is no context \"" + name + "\". \"waybill context list\" shows those there are.");
    }
    return byName.get(name);
  }

  private static Optional<Path> path(Map<String, String> variables, String name) {
    return Optional.ofNullable(variables.get(name)).filter(value -> !value.isEmpty()).map(Path::of);
  }

  /** The parser's own message is withheld, since it quotes text that may be a password. */
  private void read(Path file) {
    try {
      var parsed = JsonParser.parseString(Files.readString(file));
      var saved = parsed.isJsonNull() ? new JsonObject() : parsed.getAsJsonObject();
      current = text(saved, "current");
      if (saved.has("contexts")) {
        for (var entry : saved.get("contexts").getAsJsonObject().entrySet()) {
          var context = entry.getValue().getAsJsonObject();
          byName.put(entry.getKey(), new Profile(setting -> text(context, setting.property)));
        }
      }
    } catch (IOException | JsonParseException | IllegalStateException | UnsupportedOperationException damaged) {
      throw new WaybillException("INVALID_CONFIG", file + " is not a file of contexts. Mend it, or remove it.");
    }
  }

  private static String text(JsonObject object, String property) {
    return object.has(property) ? object.get(property).getAsString() : "";
  }
}
