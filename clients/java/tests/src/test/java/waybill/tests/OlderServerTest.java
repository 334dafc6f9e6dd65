package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static waybill.tests.Orders.assertFails;
import static waybill.tests.Orders.order;

import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;
import waybill.client.Waybill;
import waybill.v1.EventType;
import waybill.v1.EventTypeServiceGrpc;
import waybill.v1.Field;
import waybill.v1.FieldType;
import waybill.v1.GetServerRequest;
import waybill.v1.GetServerResponse;
import waybill.v1.HoldSessionRequest;
import waybill.v1.HoldSessionResponse;
import waybill.v1.OpenSessionRequest;
import waybill.v1.OpenSessionResponse;
import waybill.v1.Protection;
import waybill.v1.ServerServiceGrpc;
import waybill.v1.SessionServiceGrpc;
import waybill.v1.SetEventTypesRequest;

/** The server here lists no features, as one of release 0.1.0 does. */
class OlderServerTest {
  @Test
  void whatTheServerWouldDropIsRefused() throws IOException {
    var server = NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
        .addService(new Sessions()).addService(new Description()).build().start();
    try (var waybill = Waybill.builder().environment(Map.of()).server("127.0.0.1:" + server.getPort()).connect()) {
      var client = waybill.client().group("shop").open();
      Map.of(
          "priorities", order(1).priority(4),
          "schedule", order(1).delay(Duration.ofSeconds(1)),
          "idempotency-keys", order(1).idempotencyKey("once")).forEach((feature, event) -> {
            assertLacks(feature, () -> client.publish(event).join());
            assertLacks(feature, () -> client.transact(transaction -> transaction.publish(event)));
          });

      var types = EventTypeServiceGrpc.newBlockingStub(waybill.channel());
      Map.of(
          "type-protection", EventType.newBuilder().setProtect(Protection.PROTECTION_BOTH),
          "maps-and-json", EventType.newBuilder().addFields(Field.newBuilder().setType(FieldType.FIELD_TYPE_JSON)))
          .forEach((feature, type) -> assertLacks(feature,
              () -> types.setEventTypes(SetEventTypesRequest.newBuilder().addEventTypes(type).build())));
    } finally {
      server.shutdownNow();
    }
  }

  private static void assertLacks(String feature, Runnable call) {
    assertEquals(feature, assertFails("UNSUPPORTED", call::run).metadata().get("feature"));
  }

  private static final class Sessions extends SessionServiceGrpc.SessionServiceImplBase {
    @Override
    public void openSession(OpenSessionRequest request, StreamObserver<OpenSessionResponse> responses) {
      responses.onNext(OpenSessionResponse.newBuilder().setSession("token").build());
      responses.onCompleted();
    }

    @Override
    public void holdSession(HoldSessionRequest request, StreamObserver<HoldSessionResponse> responses) {
      responses.onNext(HoldSessionResponse.getDefaultInstance());
    }
  }

  private static final class Description extends ServerServiceGrpc.ServerServiceImplBase {
    @Override
    public void getServer(GetServerRequest request, StreamObserver<GetServerResponse> responses) {
      responses.onNext(GetServerResponse.getDefaultInstance());
      responses.onCompleted();
    }
  }
}
