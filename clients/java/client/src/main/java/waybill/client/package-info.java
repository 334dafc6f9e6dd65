/**
 * The Java client of the Waybill message broker. Start with {@link waybill.client.Waybill#connect()}.
 *
 * <p>Inside, each client has one lock, its {@code Session}. It guards the session, the publisher, the settler, the
 * feeds and the workers, and streams and timers call back with it held. The program's own code never runs under it.
 */
package waybill.client;
