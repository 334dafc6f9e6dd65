package waybill.client;

import java.time.Duration;
import java.time.Instant;
import waybill.v1.OpenSessionRequest;
import waybill.v1.Ordering;

/** The settings of a client to open, from {@link Waybill#client}. */
public final class ClientBuilder {
  private static final Duration LONGEST_RETRY = Duration.ofDays(365);

  private final Waybill connection;
  private final OpenSessionRequest.Builder request = OpenSessionRequest.newBuilder();
  private Duration retryFor = Duration.ofSeconds(30);

  ClientBuilder(Waybill connection, String id) {
    this.connection = connection;
    request.setClientId(id).setTemporary(id.isEmpty());
  }

  /** The group in which to create the client if it is missing. If it exists, it must be in this group. */
  public ClientBuilder group(String group) {
    request.setGroup(group);
    return this;
  }

  /** Subscribes to an event type, or to a trailing wildcard such as {@code Shop::*}. */
  public ClientBuilder subscribe(String type) {
    return subscribe(type, "");
  }

  /** Subscribes to the events of a type that pass a filter. */
  public ClientBuilder subscribe(String type, String filter) {
    request.addSubscriptions(WaybillClient.subscription(type, filter));
    return this;
  }

  /** For a new client: lets several programs compete for its events. */
  public ClientBuilder shared() {
    request.setShared(true);
    return this;
  }

  /** For a new client: lets at most so many sessions compete for its events. */
  public ClientBuilder shared(int limit) {
    request.setShareLimit(Limits.inRange("limit", limit, 1, Integer.MAX_VALUE));
    return shared();
  }

  /** For a new client: which events keep their order. Default: those with the same key. */
  public ClientBuilder ordering(Ordering ordering) {
    request.setOrdering(ordering);
    return this;
  }

  /** For a new client: whether it ends with its last session. Default: only if it has no id, or its group says so. */
  public ClientBuilder temporary(boolean temporary) {
    request.setTemporary(temporary);
    return this;
  }

  /** For a new client: has it get what history holds from a time on, and after that its live events. */
  public ClientBuilder startTime(Instant time) {
    request.getStartTimeBuilder().setSeconds(time.getEpochSecond()).setNanos(time.getNano());
    return this;
  }

  /** For a new client: what program it is, for operators. */
  public ClientBuilder appName(String name) {
    request.setAppName(name);
    return this;
  }

  /** Fails with {@code CLIENT_EXISTS} instead of using a client that exists. */
  public ClientBuilder mustCreate() {
    request.setMustCreate(true);
    return this;
  }

  /**
   * How long to resend through a lost connection, a full queue or a pause, without any confirmation. Then all
   * unconfirmed events fail. Default: 30 seconds.
   */
  public ClientBuilder retryFor(Duration time) {
    retryFor = Limits.upTo("retryFor", time, LONGEST_RETRY);
    return this;
  }

  /** Opens a session on the client. It fails at once if no server can be reached. */
  public WaybillClient open() {
    return connection.adopt(openUnlisted());
  }

  /** Opens a client that its connection does not close. */
  WaybillClient openUnlisted() {
    var session = new Session(connection.dialer, connection.channel(), request.build());
    var client = new WaybillClient(connection, session, retryFor);
    try {
      session.open();
    } catch (WaybillException error) {
      session.close(false);
      throw error;
    }
    return client;
  }
}
