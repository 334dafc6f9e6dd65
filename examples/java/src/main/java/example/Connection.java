package example;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.rpc.ErrorInfo;
import io.grpc.Channel;
import io.grpc.ChannelCredentials;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusException;
import io.grpc.TlsChannelCredentials;
import io.grpc.protobuf.StatusProto;
import io.grpc.stub.BlockingClientCall;
import io.grpc.stub.MetadataUtils;
import java.io.File;
import java.io.IOException;
import java.util.Base64;
import java.util.Map;
import java.util.concurrent.TimeoutException;

/** What the three programs share: dialling, reading an error's reason, and trying again. */
public final class Connection {
  private static final Map<String, String> ENV = System.getenv();

  public interface Attempt {
    void run(Channel channel) throws StatusException, InterruptedException, IOException;
  }

  private Connection() {}

  /** Connects to WAYBILL_SERVER. It uses TLS if it is given an authority, a certificate or a user. */
  public static ManagedChannel dial() throws IOException {
    var headers = new Metadata();
    if (ENV.containsKey("WAYBILL_USER")) {
      var pair = ENV.get("WAYBILL_USER") + ":" + ENV.getOrDefault("WAYBILL_PASSWORD", "");
      var key = Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER);
      headers.put(key, "Basic " + Base64.getEncoder().encodeToString(pair.getBytes(UTF_8)));
    }
    return Grpc.newChannelBuilder(ENV.getOrDefault("WAYBILL_SERVER", "127.0.0.1:6849"), credentials())
        .intercept(MetadataUtils.newAttachHeadersInterceptor(headers))
        .keepAliveTime(10, SECONDS)
        .keepAliveTimeout(10, SECONDS)
        // One event can be larger than gRPC's default of 4 MiB.
        .maxInboundMessageSize(Integer.MAX_VALUE)
        .build();
  }

  private static ChannelCredentials credentials() throws IOException {
    var authority = ENV.get("WAYBILL_CA");
    var certificate = ENV.get("WAYBILL_CERT");
    if (authority == null && certificate == null && !ENV.containsKey("WAYBILL_USER")) {
      return InsecureChannelCredentials.create();
    }
    var tls = TlsChannelCredentials.newBuilder();
    if (authority != null) {
      tls.trustManager(new File(authority));
    }
    if (certificate != null) {
      tls.keyManager(new File(certificate), new File(ENV.getOrDefault("WAYBILL_KEY", "")));
    }
    return tls.build();
  }

  /** grpc-java reports a stream's end only once its responses are read, so a plain write could wait for ever. */
  public static <T> void write(BlockingClientCall<T, ?> stream, T request) throws StatusException, InterruptedException {
    try {
      stream.write(request, 5, SECONDS);
    } catch (TimeoutException error) {
      stream.cancel("It took no more requests.", error);
      throw Status.UNAVAILABLE.withDescription("The stream took no request for 5 seconds.").asException();
    }
  }

  /** The stable name of a failure, such as CLIENT_NOT_FOUND. One that never reached the server has its code. */
  public static String reason(StatusException error) throws InvalidProtocolBufferException {
    for (Any detail : StatusProto.fromStatusAndTrailers(error.getStatus(), error.getTrailers()).getDetailsList()) {
      if (detail.is(ErrorInfo.class)) {
        return detail.unpack(ErrorInfo.class).getReason();
      }
    }
    return error.getStatus().getCode().name();
  }

  /** Connects, and runs the attempt until it returns. A failure that waiting cannot cure ends the program. */
  public static void run(Attempt attempt) throws InterruptedException, IOException {
    var channel = dial();
    try {
      while (true) {
        try {
          attempt.run(channel);
          return;
        } catch (StatusException error) {
          System.err.println(reason(error) + ": " + error.getStatus().getDescription());
          if (!retryable(error)) {
            System.exit(1);
          }
          SECONDS.sleep(1);
        }
      }
    } finally {
      channel.shutdownNow();
    }
  }

  private static boolean retryable(StatusException error) throws InvalidProtocolBufferException {
    var code = error.getStatus().getCode();
    return code == Status.Code.UNAVAILABLE
        || code == Status.Code.RESOURCE_EXHAUSTED
        // After a lost connection, the client is in use until the server notices.
        || reason(error).equals("CLIENT_IN_USE");
  }
}
