package waybill.client;

import com.google.common.base.CharMatcher;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import waybill.v1.Event;
import waybill.v1.Outcome;
import waybill.v1.PublishResult;
import waybill.v1.PublishStreamRequest;
import waybill.v1.Refusal;

/** The events of one PublishStreamRequest that have had no answer, and the futures that wait for them. */
final class PublishBatch {
  /** The features that its events use. */
  final Set<String> needed = new HashSet<>();

  private final List<Event> events = new ArrayList<>();
  private final List<CompletableFuture<Published>> futures = new ArrayList<>();
  private long firstSequence;
  private long bytes;

  PublishBatch(long firstSequence) {
    this.firstSequence = firstSequence;
  }

  static WaybillException errorOf(Refusal refusal) {
    return new WaybillException(refusal.getReason(), refusal.getMessage(), refusal.getMetadataMap(), null);
  }

  int count() {
    return events.size();
  }

  long bytes() {
    return bytes;
  }

  void add(Event event, CompletableFuture<Published> future) {
    events.add(event);
    futures.add(future);
    bytes += event.getSerializedSize();
  }

  PublishStreamRequest.Builder request() {
    return PublishStreamRequest.newBuilder().setFirstSequence(firstSequence).setAllowPartial(true).addAllEvents(events);
  }

  /** Moves its first events to a batch of their own. */
  PublishBatch splitOff(int count) {
    var first = new PublishBatch(firstSequence);
    for (int i = 0; i < count; i++) {
      first.add(events.get(i), futures.get(i));
    }
    first.needed.addAll(needed);
    events.subList(0, count).clear();
    futures.subList(0, count).clear();
    firstSequence += count;
    bytes -= first.bytes;
    return first;
  }

  /** Completes the futures, and so runs the program's callbacks. */
  void confirm(PublishResult result) {
    var refusals = new HashMap<Integer, Refusal>();
    result.getRefusalsList().forEach(refusal -> refusals.put(refusal.getIndex(), refusal));
    var earlierIds = new HashMap<Integer, String>();
    result.getDuplicatesList().forEach(duplicate -> earlierIds.put(duplicate.getIndex(), duplicate.getEventId()));
    var firstId = result.getFirstEventId();
    var prefix = CharMatcher.inRange('0', '9').trimTrailingFrom(firstId);
    long first = firstId.equals(prefix) ? 0 : Long.parseLong(firstId.substring(prefix.length()));
    for (int i = 0; i < futures.size(); i++) {
      var outcome = i < result.getOutcomesCount() ? result.getOutcomes(i) : Outcome.OUTCOME_REFUSED;
      if (outcome != Outcome.OUTCOME_REFUSED) {
        var id = outcome == Outcome.OUTCOME_DUPLICATE ? earlierIds.getOrDefault(i, "") : prefix + (first + i);
        futures.get(i).complete(new Published(outcome, id));
      } else if (refusals.containsKey(i)) {
        futures.get(i).completeExceptionally(errorOf(refusals.get(i)));
      } else {
        futures.get(i).completeExceptionally(new WaybillException("INTERNAL", "The server gave no outcome."));
      }
    }
  }

  /** Fails the futures, and so runs the program's callbacks. */
  void fail(WaybillException error) {
    futures.forEach(future -> future.completeExceptionally(error));
  }
}
