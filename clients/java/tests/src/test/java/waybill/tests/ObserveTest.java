package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static waybill.tests.Orders.INVOICE;
import static waybill.tests.Orders.ORDER;
import static waybill.tests.Orders.assertFails;
import static waybill.tests.Orders.next;
import static waybill.tests.Orders.order;
import static waybill.tests.Orders.take;

import io.opentelemetry.api.common.AttributeKey;
import io.opentelemetry.api.trace.SpanKind;
import io.opentelemetry.api.trace.StatusCode;
import io.opentelemetry.sdk.OpenTelemetrySdk;
import io.opentelemetry.sdk.testing.exporter.InMemorySpanExporter;
import io.opentelemetry.sdk.trace.SdkTracerProvider;
import io.opentelemetry.sdk.trace.data.SpanData;
import io.opentelemetry.sdk.trace.export.SimpleSpanProcessor;
import java.util.List;
import java.util.Map;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import waybill.client.OutgoingEvent;
import waybill.junit.WaybillServer;
import waybill.v1.Activity;
import waybill.v1.Gap;
import waybill.v1.GapReason;
import waybill.v1.WatchActivityRequest;
import waybill.v1.WatchTracesRequest;

class ObserveTest {
  @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("shop.adl");

  @Test
  void oneTraceRunsFromThePublisherThroughAHandlerToItsTransaction() {
    var exporter = InMemorySpanExporter.create();
    var provider = SdkTracerProvider.builder().addSpanProcessor(SimpleSpanProcessor.create(exporter)).build();
    var telemetry = OpenTelemetrySdk.builder().setTracerProvider(provider).build();
    var checkout = telemetry.getTracer("test").spanBuilder("checkout").startSpan();
    String eventId;
    String invoiceParent;
    try (var waybill = SERVER.builder().openTelemetry(telemetry).connect()) {
      var billing = waybill.client().group("shop").subscribe(ORDER).open();
      var till = waybill.client().group("shop").subscribe(INVOICE).open();
      billing.worker().start(event ->
          billing.transact(transaction -> transaction.ack(event).publish(OutgoingEvent.of(INVOICE, Map.of()))));
      try (var scope = checkout.makeCurrent()) {
        eventId = till.publish(order(1)).join().eventId();
      }
      invoiceParent = take(till, 1).get(0).headers().get("traceparent");
      assertFails("EVENT_TYPE_NOT_FOUND", till.publish("Store::Nothing", Map.of())::join);
    }

    var spans = exporter.getFinishedSpanItems().stream().collect(Collectors.toMap(SpanData::getName, span -> span));
    var send = spans.get("send Store::Order");
    var process = spans.get("process Store::Order");
    var onward = spans.get("send Store::Invoice");
    assertEquals(List.of(SpanKind.PRODUCER, SpanKind.CONSUMER), List.of(send.getKind(), process.getKind()));
    assertEquals(List.of(checkout.getSpanContext().getSpanId(), send.getSpanId(), process.getSpanId()),
        List.of(send.getParentSpanId(), process.getParentSpanId(), onward.getParentSpanId()));
    assertTrue(invoiceParent.startsWith("00-" + send.getTraceId() + "-" + onward.getSpanId()), invoiceParent);
    for (var span : List.of(send, process)) {
      assertEquals("waybill", attribute(span, "messaging.system"));
      assertEquals(ORDER, attribute(span, "messaging.destination.name"));
      assertEquals(eventId, attribute(span, "messaging.message.id"));
    }
    var refused = spans.get("send Store::Nothing");
    assertEquals(StatusCode.ERROR, refused.getStatus().getStatusCode());
    assertEquals("EVENT_TYPE_NOT_FOUND", attribute(refused, "error.type"));
    assertNotEquals(send.getTraceId(), refused.getTraceId());
  }

  @Test
  void aProgramWithoutATracerPassesAContextOnAndAddsNone() {
    var context = Map.of(
        "traceparent", "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", "tracestate", "shop=1");
    try (var waybill = SERVER.builder().connect()) {
      var billing = waybill.client().group("shop").subscribe(ORDER).open();
      var till = waybill.client().group("shop").subscribe(INVOICE).open();
      billing.worker().start(event -> billing.publish(INVOICE, Map.of()));
      var traced = order(1);
      context.forEach(traced::header);
      till.publish(traced);
      till.publish(order(2));
      assertEquals(List.of(context, Map.of()), take(till, 2).stream().map(event -> event.headers()).toList());
    }
  }

  @Test
  void aWatchGoesOnFromTheNumberOfAnEarlierOne() throws InterruptedException {
    var waybill = SERVER.connection();
    var entries = new LinkedBlockingQueue<Activity>();
    var gaps = new LinkedBlockingQueue<Gap>();
    var first = waybill.watchActivity(WatchActivityRequest.getDefaultInstance(), entry -> {}, gaps::add);
    first.close();
    waybill.client("while-away").group("shop").open().destroy();

    var request = WatchActivityRequest.newBuilder().setFromNumber(first.nextNumber()).build();
    try (var second = waybill.watchActivity(request, entries::add, gaps::add)) {
      var entry = next(entries);
      assertEquals(first.nextNumber(), entry.getNumber());
      while (!entry.getClient().getClientId().equals("while-away")) {
        entry = next(entries);
      }
    }
    assertEquals(0, gaps.size());
  }

  @Test
  void aWatchReportsAGapAndEndsWithWhatItsCallbackThrows() {
    var request = WatchTracesRequest.newBuilder().setFromNumber(1L << 52).build();
    var own = new IllegalStateException("a gap");
    var watch = SERVER.connection().watchTraces(request, trace -> {}, gap -> {
      assertEquals(GapReason.GAP_REASON_RESTARTED, gap.getReason());
      throw own;
    });
    assertSame(own, assertThrows(IllegalStateException.class, watch::await));
  }

  @Test
  void theTargetNamesTheBroker() {
    try (var waybill = SERVER.builder().server("elsewhere@" + SERVER.address()).connect()) {
      assertFails("BROKER_NOT_FOUND", waybill.client().group("shop")::open);
      assertFails("BROKER_NOT_FOUND",
          () -> waybill.watchTraces(WatchTracesRequest.getDefaultInstance(), trace -> {}, gap -> {}));
    }
  }

  private static String attribute(SpanData span, String name) {
    return span.getAttributes().get(AttributeKey.stringKey(name));
  }
}
