package waybill.client;

import waybill.v1.Outcome;

/**
 * What became of an event that the Broker confirmed.
 *
 * @param outcome queued, scheduled, unclaimed, a duplicate, or dropped by its destination
 * @param eventId for a duplicate, that of the first event with its idempotency key, and otherwise empty
 */
public record Published(Outcome outcome, String eventId) {}
