package waybill.client;

/** How a client stands with its Broker. */
public enum ConnectionState {
  /** It has a session. */
  CONNECTED,
  /** It has lost its session, and tries for a new one until it is closed. */
  RECONNECTING,
  /** It was closed, by the program or by an operator, or it was refused for good. */
  CLOSED
}
