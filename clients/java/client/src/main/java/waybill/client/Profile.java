package waybill.client;

import static waybill.client.Setting.CA;
import static waybill.client.Setting.CERT;
import static waybill.client.Setting.KEY;
import static waybill.client.Setting.PASSWORD;
import static waybill.client.Setting.PASSWORD_FILE;
import static waybill.client.Setting.SERVER;
import static waybill.client.Setting.TLS;
import static waybill.client.Setting.TOKEN;
import static waybill.client.Setting.TOKEN_FILE;
import static waybill.client.Setting.USER;

import io.grpc.ChannelCredentials;
import io.grpc.InsecureChannelCredentials;
import io.grpc.TlsChannelCredentials;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.util.EnumMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;

/** A server and how to sign in to it: from the builder, then the environment, then a saved context. */
final class Profile {
  private final Map<Setting, String> settings = new EnumMap<>(Setting.class);

  /** A setting that is null or empty is not stated. */
  Profile(Function<Setting, String> source) {
    for (var setting : Setting.values()) {
      var value = source.apply(setting);
      if (value != null && !value.isEmpty()) {
        settings.put(setting, value);
      }
    }
  }

  /** A context that the program names comes before the environment. */
  static Profile resolve(Profile chosen, String context, Map<String, String> variables) {
    var environment = new Profile(setting -> variables.get(setting.variable()));
    var contexts = new Contexts(variables);
    if (context != null) {
      return chosen.over(contexts.named(context)).over(environment);
    }
    var stated = chosen.over(environment);
    var named = variables.getOrDefault("WAYBILL_CONTEXT", "");
    if (!named.isEmpty()) {
      return stated.over(contexts.named(named));
    }
    // The current context applies only to its own server, so that naming another never sends that one the password.
    var current = contexts.current();
    boolean applies = !stated.has(SERVER) || current.target().addresses()
        .containsAll(Target.parse(stated.get(SERVER), current.defaultPort()).addresses());
    return applies ? stated.over(current) : stated;
  }

  /** Null if it is not stated. */
  String get(Setting setting) {
    return settings.get(setting);
  }

  boolean has(Setting setting) {
    return settings.containsKey(setting);
  }

  Target target() {
    return Target.parse(settings.getOrDefault(SERVER, "127.0.0.1"), defaultPort());
  }

  boolean usesTls() {
    return has(CA) || has(CERT) || has(TLS) && !get(TLS).matches("(?i)off|false|no|0");
  }

  ChannelCredentials channelCredentials() {
    if (!usesTls()) {
      return InsecureChannelCredentials.create();
    }
    try {
      var tls = TlsChannelCredentials.newBuilder();
      if (has(CA)) {
        tls.trustManager(read(get(CA), "authority's certificate"));
      }
      if (has(CERT)) {
        tls.keyManager(read(get(CERT), "certificate"), read(settings.getOrDefault(KEY, get(CERT)), "key"));
      }
      return tls.build();
    } catch (IOException impossible) {
      throw new AssertionError("The files have been read.", impossible);
    }
  }

  private static ByteArrayInputStream read(String path, String what) {
    return new ByteArrayInputStream(CredentialFiles.read(path, what));
  }

  /** The port that fits the credentials. */
  private int defaultPort() {
    return Target.DEFAULT_PORT - (has(CERT) ? 2 : usesTls() ? 1 : 0);
  }

  /** A password belongs to a user and a key to a certificate, so neither comes from below one who names another. */
  private Profile over(Profile lower) {
    var merged = new Profile(lower::get);
    boolean otherUser = has(USER) && lower.has(USER) && !get(USER).equals(lower.get(USER));
    if (otherUser || has(PASSWORD) || has(PASSWORD_FILE)) {
      merged.drop(PASSWORD, PASSWORD_FILE);
    }
    if (has(CERT) && lower.has(CERT)) {
      merged.drop(KEY);
    }
    if (has(TOKEN) || has(TOKEN_FILE) || has(CERT) && !lower.has(CERT)) {
      merged.drop(USER, TOKEN, TOKEN_FILE);
    }
    if (has(USER)) {
      merged.drop(TOKEN, TOKEN_FILE);
    }
    merged.settings.putAll(settings);
    return merged;
  }

  private void drop(Setting... dropped) {
    List.of(dropped).forEach(settings::remove);
  }
}
