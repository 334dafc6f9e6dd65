package driver;

import static driver.Events.flag;
import static driver.Events.millis;
import static driver.Events.optional;
import static driver.Events.text;

import com.google.gson.JsonObject;
import java.nio.file.Path;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.function.Consumer;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.PreparedTransaction;
import waybill.client.Published;
import waybill.client.ReceivedEvent;
import waybill.client.Transaction;
import waybill.client.Waybill;
import waybill.client.WaybillClient;
import waybill.client.WaybillException;
import waybill.v1.ClientServiceGrpc;
import waybill.v1.Gap;
import waybill.v1.GetClientRequest;
import waybill.v1.WatchActivityRequest;
import waybill.v1.WatchTracesRequest;

/** What each command of the driver does. */
final class Commands {
  private final Map<Integer, Opened> opened = new ConcurrentHashMap<>();
  /** By the id of a running command. Each completes when that is asked to stop. */
  private final Map<Integer, CompletableFuture<Void>> stops = new ConcurrentHashMap<>();
  private final Map<Integer, Call> calls = new ConcurrentHashMap<>();
  private final AtomicInteger lastCall = new AtomicInteger();

  private record Opened(Waybill connection, WaybillClient client) {}

  /** A handler that waits for its {@code finish}. */
  private record Call(CompletableFuture<JsonObject> finish, CompletableFuture<Void> done) {}

  Map<String, ?> run(JsonObject command) {
    var on = command.has("client") ? opened.get(number(command, "client")) : null;
    var op = command.get("op").getAsString();
    switch (op) {
      case "open" -> {
        return Map.of("clientId", open(command).id());
      }
      case "publish" -> {
        var futures = Events.parseAll(command).stream().map(on.client()::publish).toList();
        return Map.of("results", futures.stream().map(future -> future.handle(Commands::result).join()).toList());
      }
      case "request" -> {
        var reply = on.client().request(Events.parse(command.get("event")), millis(command, "timeoutMs").orElseThrow());
        return Map.of("event", Events.describe(reply.join(), false));
      }
      case "recover" -> {
        var found = on.client().recover(command.get("externalId").getAsString());
        boolean commits = command.get("decision").getAsString().equals("commit");
        found.ifPresent(commits ? PreparedTransaction::commit : PreparedTransaction::abort);
        return Map.of("found", found.stream().count());
      }
      case "getClient" -> {
        var request = GetClientRequest.newBuilder().setClientId(command.get("clientId").getAsString()).build();
        var stub = ClientServiceGrpc.newBlockingStub(on.connection().channel());
        return Map.of("group", stub.getClient(request).getClient().getGroup());
      }
      case "close" -> on.connection().close();
      case "handle" -> handle(on.client(), command);
      case "finish" -> {
        var call = calls.remove(number(command, "call"));
        call.finish().complete(command);
        call.done().join();
      }
      case "stop" -> stopOf(command, "command").complete(null);
      case "watch" -> watch(on.connection(), command);
      case "flood" -> flood(on.client(), number(command, "count"), number(command, "keys"));
      case "drain" -> drain(on.client(), number(command, "count"), number(command, "concurrency"));
      default -> throw new IllegalArgumentException("There is no command " + op + ".");
    }
    return Map.of();
  }

  private WaybillClient open(JsonObject command) {
    var settings = Waybill.builder();
    text(command, "server").ifPresent(settings::server);
    text(command, "tokenFile").map(Path::of).ifPresent(settings::token);
    text(command, "caFile").map(Path::of).ifPresent(settings::ca);
    text(command, "user").ifPresent(user -> settings.user(user, text(command, "password").orElse("")));
    var connection = settings.connect();
    var builder = connection.client(text(command, "clientId").orElse(""));
    text(command, "group").ifPresent(builder::group);
    millis(command, "retryForMs").ifPresent(builder::retryFor);
    if (flag(command, "shared")) {
      builder.shared();
    }
    optional(command, "subscriptions").ifPresent(list -> list.getAsJsonArray().forEach(item -> builder.subscribe(
        text(item.getAsJsonObject(), "type").orElseThrow(), text(item.getAsJsonObject(), "filter").orElse(""))));
    try {
      var client = builder.open();
      opened.put(number(command, "id"), new Opened(connection, client));
      return client;
    } catch (RuntimeException error) {
      connection.close();
      throw error;
    }
  }

  private static Map<String, ?> result(Published published, Throwable error) {
    if (error != null) {
      return Map.of("error", Driver.describe(error));
    }
    var outcome = published.outcome().name().replace("OUTCOME_", "").toLowerCase(Locale.ROOT);
    return Map.of("outcome", outcome, "eventId", published.eventId());
  }

  private void handle(WaybillClient client, JsonObject command) {
    var worker = client.worker().concurrency(number(command, "concurrency")).start(event -> {
      var described = Events.describe(event, flag(command, "typed"));
      int number = lastCall.incrementAndGet();
      var call = new Call(new CompletableFuture<>(), new CompletableFuture<>());
      calls.put(number, call);
      Driver.send(command, "note", Map.of("call", number, "event", described));
      var finish = call.finish().get();
      try {
        act(client, event, finish);
      } catch (RuntimeException error) {
        call.done().completeExceptionally(error);
        throw error;
      }
      call.done().complete(null);
      if (finish.get("action").getAsString().equals("throw")) {
        throw new IllegalStateException(finish.get("message").getAsString());
      }
    });
    stopOf(command, "id").thenRun(worker::stop);
    worker.await();
  }

  private static void act(WaybillClient client, ReceivedEvent event, JsonObject finish) {
    Transaction.Work<RuntimeException> work = transaction -> {
      transaction.ack(event);
      Events.parseAll(finish).forEach(transaction::publish);
    };
    switch (finish.get("action").getAsString()) {
      case "deadLetter" -> event.deadLetter(finish.get("message").getAsString()).join();
      case "reply" -> event.reply(Events.parse(finish.get("event"))).join();
      case "transact" -> client.transact(work);
      case "prepare" -> client.prepare(finish.get("externalId").getAsString(), work);
      default -> {
        // The handler itself returns or throws.
      }
    }
  }

  private void watch(Waybill connection, JsonObject command) {
    Consumer<Long> onEntry = number -> Driver.send(command, "note", Map.of("number", number));
    Consumer<Gap> onGap = gap -> Driver.send(command, "note", Map.of("gap", gap.getReason().name()));
    var watch = command.get("stream").getAsString().equals("traces")
        ? connection.watchTraces(
            WatchTracesRequest.getDefaultInstance(), trace -> onEntry.accept(trace.getNumber()), onGap)
        : connection.watchActivity(
            WatchActivityRequest.getDefaultInstance(), activity -> onEntry.accept(activity.getNumber()), onGap);
    stopOf(command, "id").thenRunAsync(watch::close);
    watch.await();
  }

  private static void flood(WaybillClient client, int count, int keys) {
    var failure = new AtomicReference<Throwable>();
    BiConsumer<Published, Throwable> check = (published, error) -> failure.compareAndSet(null, error);
    for (int n = 1; n <= count && failure.get() == null; n++) {
      var customer = "customer-" + n % keys;
      var order = Order.newBuilder().setId(n).setTotal(n).setCustomer(customer).build();
      client.publish(OutgoingEvent.of("Store::Order", order).key(customer)).whenComplete(check);
    }
    client.flush();
    if (failure.get() != null) {
      throw WaybillException.from(failure.get());
    }
  }

  private static void drain(WaybillClient client, int count, int concurrency) {
    var handled = new AtomicInteger();
    var enough = new CompletableFuture<Void>();
    var worker = client.worker().concurrency(concurrency).start(event -> {
      event.as(Order.class);
      if (handled.incrementAndGet() == count) {
        enough.complete(null);
      }
    });
    enough.thenRun(worker::stop);
    worker.await();
  }

  private CompletableFuture<Void> stopOf(JsonObject command, String property) {
    return stops.computeIfAbsent(number(command, property), id -> new CompletableFuture<>());
  }

  private static int number(JsonObject command, String property) {
    return command.get(property).getAsInt();
  }
}
