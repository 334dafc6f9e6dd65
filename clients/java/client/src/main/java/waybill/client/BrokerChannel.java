package waybill.client;

import com.google.protobuf.Message;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ClientCall;
import io.grpc.ForwardingClientCall;
import io.grpc.MethodDescriptor;
import java.util.List;
import java.util.Set;
import waybill.v1.GetServerRequest;
import waybill.v1.GetSupervisorRequest;
import waybill.v1.ServerServiceGrpc;
import waybill.v1.SupervisorServiceGrpc;

/** The channel for stubs. It fills in the target's Broker, and refuses a request that the server would misread. */
final class BrokerChannel extends Channel {
  /** The server behind an address can be replaced by an older one, so its word is not taken for long. */
  private static final long REMEMBER_MS = 5000;

  private final Dialer dialer;
  private final String broker;
  private volatile Listing listing;

  private record Listing(List<String> features, Dialer.Line line, long staleMs) {}

  BrokerChannel(Dialer dialer, String broker) {
    this.dialer = dialer;
    this.broker = broker;
  }

  @Override
  public <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method, CallOptions options) {
    return new ForwardingClientCall.SimpleForwardingClientCall<>(dialer.newCall(method, options)) {
      @Override
      @SuppressWarnings("unchecked") // A message's builder builds its own class.
      public void sendMessage(Q request) {
        super.sendMessage(request instanceof Message message ? (Q) prepare(message, options) : request);
      }
    };
  }

  @Override
  public String authority() {
    return dialer.authority();
  }

  private Message prepare(Message request, CallOptions options) {
    var needed = Features.usedBy(request);
    if (!needed.isEmpty()) {
      Features.require(needed, serverFeatures(needed, options), authority());
    }
    var field = broker.isEmpty() ? null : request.getDescriptorForType().findFieldByName("broker");
    boolean unnamed = field != null && "".equals(request.getField(field));
    return unnamed ? request.toBuilder().setField(field, broker).build() : request;
  }

  private List<String> serverFeatures(Set<String> needed, CallOptions options) {
    var known = listing;
    if (known == null || known.line() != dialer.line() || Threads.nowMs() >= known.staleMs()
        || !known.features().containsAll(needed)) {
      known = new Listing(ask(options), dialer.line(), Threads.nowMs() + REMEMBER_MS);
      listing = known;
    }
    return known.features();
  }

  private List<String> ask(CallOptions options) {
    try {
      var server = ServerServiceGrpc.newBlockingStub(dialer).withDeadline(options.getDeadline());
      return WaybillException.calling(() -> server.getServer(GetServerRequest.getDefaultInstance()))
          .getServer().getFeaturesList();
    } catch (WaybillException error) {
      if (!error.is("UNSUPPORTED")) {
        throw error;
      }
      var supervisor = SupervisorServiceGrpc.newBlockingStub(dialer).withDeadline(options.getDeadline());
      return WaybillException.calling(() -> supervisor.getSupervisor(GetSupervisorRequest.getDefaultInstance()))
          .getFeaturesList();
    }
  }
}
