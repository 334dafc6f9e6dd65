package waybill.tests;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNotEquals;
import static waybill.tests.Orders.assertFails;
import static waybill.tests.Orders.next;
import static waybill.tests.Orders.order;

import com.google.protobuf.ByteString;
import io.grpc.Metadata;
import io.grpc.Server;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.Status;
import io.grpc.netty.shaded.io.grpc.netty.NettyServerBuilder;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Arrays;
import java.util.Base64;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import waybill.client.OutgoingEvent;
import waybill.client.Waybill;
import waybill.v1.EventServiceGrpc;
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
import waybill.v1.Outcome;
import waybill.v1.Protection;
import waybill.v1.PublishStreamRequest;
import waybill.v1.PublishStreamResponse;
import waybill.v1.RenewSignInRequest;
import waybill.v1.RenewSignInResponse;
import waybill.v1.SecurityServiceGrpc;
import waybill.v1.ServerServiceGrpc;
import waybill.v1.SessionServiceGrpc;
import waybill.v1.SetEventTypesRequest;

/** What today's server cannot show. This one lists no features, as release 0.1.0 does, and stands behind a limit. */
class MockServerTest {
  private static final int STREAM_BYTES = 50_000;

  private final BlockingQueue<List<String>> signIns = new LinkedBlockingQueue<>();
  private final Set<Long> sequences = Collections.synchronizedSet(new LinkedHashSet<>());
  private Server server;
  private Waybill.Builder settings;

  @BeforeEach
  void start() throws IOException {
    server = NettyServerBuilder.forAddress(new InetSocketAddress("127.0.0.1", 0))
        .addService(new Sessions()).addService(new Description()).addService(new Events()).addService(new Security())
        .intercept(new SignIns()).build().start();
    settings = Waybill.builder().environment(Map.of()).server("127.0.0.1:" + server.getPort());
  }

  @AfterEach
  void stop() {
    server.shutdownNow();
  }

  @Test
  void batchesShrinkToWhatAProxyLetsThrough() {
    try (var waybill = settings.connect()) {
      var client = waybill.client().group("shop").open();
      var results = IntStream.rangeClosed(1, 200)
          .mapToObj(n -> client.publish(OutgoingEvent.of("Any", ByteString.copyFrom(new byte[n == 7 ? 60_000 : 1000]))))
          .toList();
      client.flush();
      assertFails("LIMIT_EXCEEDED", results.get(6)::join);
      assertEquals(1, results.stream().filter(CompletableFuture::isCompletedExceptionally).count());
      assertEquals(LongStream.rangeClosed(1, 200).filter(n -> n != 7).boxed().toList(), List.copyOf(sequences));
    }
  }

  @Test
  void aFunctionsTokenIsRenewedBeforeItEnds() throws InterruptedException {
    var claims = Base64.getUrlEncoder().encodeToString("{\"iat\":1,\"exp\":3}".getBytes(UTF_8));
    var count = new AtomicInteger();
    try (var waybill = settings.token(() -> "header." + claims + "." + count.incrementAndGet()).connect()) {
      waybill.client().group("shop").open();
      var opening = next(signIns);
      var renewal = next(signIns);
      while (!renewal.get(0).equals("RenewSignIn")) {
        renewal = next(signIns);
      }
      assertEquals("Bearer header." + claims + ".1", opening.get(1));
      assertNotEquals(opening.get(1), renewal.get(1));
      assertEquals(UUID.fromString(opening.get(2)), UUID.fromString(renewal.get(2)));
    }
  }

  @Test
  void whatTheServerWouldDropIsRefused() {
    try (var waybill = settings.connect()) {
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
    }
  }

  private static void assertLacks(String feature, Runnable call) {
    assertEquals(feature, assertFails("UNSUPPORTED", call::run).metadata().get("feature"));
  }

  private final class SignIns implements ServerInterceptor {
    @Override
    public <Q, R> ServerCall.Listener<Q> interceptCall(
        ServerCall<Q, R> call, Metadata headers, ServerCallHandler<Q, R> handler) {
      signIns.add(Arrays.asList(
          call.getMethodDescriptor().getBareMethodName(),
          headers.get(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER)),
          headers.get(Metadata.Key.of("waybill-renewal", Metadata.ASCII_STRING_MARSHALLER))));
      return handler.startCall(call, headers);
    }
  }

  private static final class Security extends SecurityServiceGrpc.SecurityServiceImplBase {
    @Override
    public void renewSignIn(RenewSignInRequest request, StreamObserver<RenewSignInResponse> responses) {
      responses.onNext(RenewSignInResponse.getDefaultInstance());
      responses.onCompleted();
    }
  }

  /** Ends a stream that has carried too much with the status that grpc-java makes of a proxy's refusal. */
  private final class Events extends EventServiceGrpc.EventServiceImplBase {
    @Override
    public StreamObserver<PublishStreamRequest> publishStream(StreamObserver<PublishStreamResponse> responses) {
      return new StreamObserver<>() {
        private int carried;

        @Override
        public void onNext(PublishStreamRequest request) {
          if (carried > STREAM_BYTES) {
            return;
          }
          carried += request.getSerializedSize();
          if (carried > STREAM_BYTES) {
            responses.onError(Status.UNKNOWN.withDescription("HTTP status code 413").asException());
            return;
          }
          var response = PublishStreamResponse.newBuilder();
          for (int i = 0; i < request.getEventsCount(); i++) {
            sequences.add(request.getFirstSequence() + i);
            response.getResultBuilder().addOutcomes(Outcome.OUTCOME_QUEUED);
          }
          responses.onNext(response.build());
        }

        @Override
        public void onError(Throwable cancellation) {}

        @Override
        public void onCompleted() {
          responses.onCompleted();
        }
      };
    }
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
