package waybill.client;

/** What a {@link Worker} calls with each event. Delivery is at least once, so make it safe to repeat. */
@FunctionalInterface
public interface Handler {
  /** The event is acknowledged when this returns, and given back when it throws, unless it has settled that itself. */
  void handle(ReceivedEvent event) throws Exception;
}
