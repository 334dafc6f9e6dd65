package waybill.client;

import io.grpc.Channel;
import io.opentelemetry.api.GlobalOpenTelemetry;
import io.opentelemetry.api.OpenTelemetry;
import java.nio.file.Path;
import java.time.Duration;
import java.util.EnumMap;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;
import waybill.v1.Activity;
import waybill.v1.Gap;
import waybill.v1.MonitorServiceGrpc;
import waybill.v1.Trace;
import waybill.v1.WatchActivityRequest;
import waybill.v1.WatchTracesRequest;

/** One connection to a Broker, for any number of clients, watches and administrative calls. Any thread may use it. */
public final class Waybill implements AutoCloseable {
  final Dialer dialer;
  final Schemas schemas;
  final OpenTelemetry telemetry;

  private final Channel channel;
  private final Set<WaybillClient> clients = ConcurrentHashMap.newKeySet();
  private final Set<Watch> watches = ConcurrentHashMap.newKeySet();

  private Waybill(Builder builder) {
    var profile = Profile.resolve(new Profile(builder.chosen::get), builder.context, builder.variables);
    dialer = new Dialer(profile, Secret.of(profile, builder.tokenFunction), builder.connectTimeout);
    channel = new BrokerChannel(dialer, profile.target().broker());
    schemas = new Schemas(channel);
    telemetry = builder.telemetry != null ? builder.telemetry : GlobalOpenTelemetry.getOrNoop();
  }

  /** Connects as the {@code WAYBILL_} variables or the current context say, or else to this machine. */
  public static Waybill connect() {
    return builder().connect();
  }

  /** Connects to {@code [BROKER@]HOST[:PORT]}, with any standbys after commas. */
  public static Waybill connect(String target) {
    return builder().server(target).connect();
  }

  /** Begins the settings of a connection. What they leave out comes from the variables and the context. */
  public static Builder builder() {
    return new Builder();
  }

  /** Begins the settings of a temporary client, with a generated id. It needs a group. */
  public ClientBuilder client() {
    return client("");
  }

  /** Begins the settings of a client that keeps its queue and subscriptions while the program is away. */
  public ClientBuilder client(String id) {
    return new ClientBuilder(this, id);
  }

  /**
   * The channel for any stub of {@code waybill.v1}. It signs in, follows the active server and fills in the target's
   * Broker. {@link WaybillException#from} finds the reason in what a stub throws.
   */
  public Channel channel() {
    return channel;
  }

  /** Follows traces. All that happens after this has returned is traced. */
  public Watch watchTraces(WatchTracesRequest request, Consumer<Trace> onTrace, Consumer<Gap> onGap) {
    var stub = MonitorServiceGrpc.newBlockingStub(channel);
    var watch = watch(request.getFromNumber());
    watch.start(
        from -> stub.watchTraces(request.toBuilder().setFromNumber(from).build()),
        page -> new Watch.Page<>(page.getTracesList(), page.hasGap() ? page.getGap() : null, page.getNextNumber()),
        onTrace,
        onGap);
    return watch;
  }

  /** Follows activity, such as clients that come and go, and changes of definitions. */
  public Watch watchActivity(WatchActivityRequest request, Consumer<Activity> onActivity, Consumer<Gap> onGap) {
    var stub = MonitorServiceGrpc.newBlockingStub(channel);
    var watch = watch(request.getFromNumber());
    watch.start(
        from -> stub.watchActivity(request.toBuilder().setFromNumber(from).build()),
        page -> new Watch.Page<>(page.getActivitiesList(), page.hasGap() ? page.getGap() : null, page.getNextNumber()),
        onActivity,
        onGap);
    return watch;
  }

  /** Closes its clients gracefully, and then its watches and the connection. */
  @Override
  public void close() {
    clients.forEach(WaybillClient::stopWorkers);
    clients.forEach(WaybillClient::close);
    watches.forEach(Watch::close);
    dialer.close();
  }

  WaybillClient adopt(WaybillClient client) {
    clients.add(client);
    // One that the program closes stays listed until that is done, so that the connection outlasts its last call.
    client.whenClosed(() -> Threads.POOL.execute(() -> {
      client.close();
      clients.remove(client);
    }));
    return client;
  }

  private Watch watch(long fromNumber) {
    var watch = new Watch(fromNumber);
    watches.add(watch);
    watch.done().thenRun(() -> watches.remove(watch));
    return watch;
  }

  /** The settings of a connection. A password or a token is sent only over TLS or loopback. */
  public static final class Builder {
    private final Map<Setting, String> chosen = new EnumMap<>(Setting.class);
    private Map<String, String> variables = System.getenv();
    private String context;
    private Callable<String> tokenFunction;
    private Duration connectTimeout = Duration.ofSeconds(5);
    private OpenTelemetry telemetry;

    private Builder() {}

    /** {@code [BROKER@]HOST[:PORT]}, with any standbys after commas. The default port fits the credentials. */
    public Builder server(String target) {
      return set(Setting.SERVER, target);
    }

    /** Signs in with a password. */
    public Builder user(String user, String password) {
      return set(Setting.USER, user).set(Setting.PASSWORD, password);
    }

    /** Signs in with the first line of a file. It is watched, so a new password takes over without a break. */
    public Builder user(String user, Path passwordFile) {
      return set(Setting.USER, user).set(Setting.PASSWORD_FILE, passwordFile);
    }

    /** Signs in with a bearer token, which is never renewed. */
    public Builder token(String token) {
      tokenFunction = null;
      return set(Setting.TOKEN, token);
    }

    /** Signs in with the token in a file. It is watched, so a new token takes over without a break. */
    public Builder token(Path file) {
      return token("").set(Setting.TOKEN_FILE, file);
    }

    /** Signs in with the token that a function gives. It is called again when half of that token's time is over. */
    public Builder token(Callable<String> function) {
      tokenFunction = Objects.requireNonNull(function);
      // Any text will do to displace a user or a token of the environment.
      return set(Setting.TOKEN, "function");
    }

    /** Uses TLS, and trusts the JVM's authorities. */
    public Builder tls() {
      return set(Setting.TLS, "on");
    }

    /** Uses TLS, and trusts the authorities in a PEM file. */
    public Builder ca(Path file) {
      return set(Setting.CA, file);
    }

    /** Uses mutual TLS. Both are PEM files, or the same one, and the key is PKCS#8. */
    public Builder certificate(Path chain, Path key) {
      return set(Setting.CERT, chain).set(Setting.KEY, key);
    }

    /** The name to expect in the server's certificate, if it is not the host that is dialled. */
    public Builder serverName(String name) {
      return set(Setting.SERVER_NAME, name);
    }

    /** A context that {@code waybill context set} has saved. It comes before the variables. */
    public Builder context(String name) {
      context = Objects.requireNonNull(name);
      return this;
    }

    /** The variables to read in place of the process's. With none, no saved context is found either. */
    public Builder environment(Map<String, String> environment) {
      variables = Map.copyOf(environment);
      return this;
    }

    /** How long one address may take to accept a connection. Default: 5 seconds. */
    public Builder connectTimeout(Duration timeout) {
      connectTimeout = Limits.upTo("connectTimeout", timeout, Limits.LONGEST_DELAY);
      return this;
    }

    /** Where spans go. Default: the global instance, if one is set by the time of {@link #connect}. */
    public Builder openTelemetry(OpenTelemetry openTelemetry) {
      telemetry = Objects.requireNonNull(openTelemetry);
      return this;
    }

    /** Reads and checks the settings. Nothing is dialled until the first call. */
    public Waybill connect() {
      return new Waybill(this);
    }

    private Builder set(Setting setting, Object value) {
      chosen.put(setting, value.toString());
      return this;
    }
  }
}
