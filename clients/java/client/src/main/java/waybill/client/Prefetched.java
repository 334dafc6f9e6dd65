package waybill.client;

import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;

/** The events that have been fetched, and that no handler has been given. */
final class Prefetched {
  private final Deque<ReceivedEvent> line = new ArrayDeque<>();
  /** Those that wait for a handler to be done with an earlier event of their kind. */
  private final Map<String, Deque<ReceivedEvent>> parked = new HashMap<>();
  private int size;
  private long bytes;

  int size() {
    return size;
  }

  long bytes() {
    return bytes;
  }

  void add(ReceivedEvent event) {
    line.add(count(event, 1));
  }

  /** The next event, or null. Those on the way whose kinds are busy are parked. */
  ReceivedEvent take(Set<String> busy) {
    while (!line.isEmpty()) {
      var event = line.remove();
      if (!busy.contains(event.kind())) {
        return count(event, -1);
      }
      parked.computeIfAbsent(event.kind(), kind -> new ArrayDeque<>()).add(event);
    }
    return null;
  }

  /** The next parked event of a kind, or null. */
  ReceivedEvent takeParked(String kind) {
    var events = parked.get(kind);
    if (events == null) {
      return null;
    }
    if (events.size() == 1) {
      parked.remove(kind);
    }
    return count(events.remove(), -1);
  }

  List<ReceivedEvent> all() {
    var all = new ArrayList<>(line);
    parked.values().forEach(all::addAll);
    return all;
  }

  List<ReceivedEvent> removeAll() {
    var removed = all();
    line.clear();
    parked.clear();
    size = 0;
    bytes = 0;
    return removed;
  }

  List<ReceivedEvent> remove(String kind) {
    var removed = new ArrayList<>(parked.containsKey(kind) ? parked.remove(kind) : List.of());
    line.removeIf(event -> event.kind().equals(kind) && removed.add(event));
    removed.forEach(event -> count(event, -1));
    return removed;
  }

  private ReceivedEvent count(ReceivedEvent event, int step) {
    size += step;
    bytes += (long) step * event.size();
    return event;
  }
}
