package waybill.client;

import com.google.common.net.HostAndPort;
import io.grpc.CallOptions;
import io.grpc.Channel;
import io.grpc.ChannelCredentials;
import io.grpc.ClientCall;
import io.grpc.ManagedChannel;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.netty.shaded.io.grpc.netty.NettyChannelBuilder;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/**
 * Keeps one connection, to whichever of a target's addresses is active. A connection that fails is dropped, and the
 * next call dials afresh: gRPC's own back-off would go on refusing calls after the server is back.
 */
final class Dialer extends Channel {
  private static final int KEEPALIVE_SECONDS = 10;

  final Duration connectTimeout;
  /** Null without a password or a token. */
  final SignIn signIn;

  private final Profile profile;
  private final ChannelCredentials credentials;
  private final List<HostAndPort> addresses;
  /** Also those that were dropped, and still serve calls. */
  private final List<ManagedChannel> channels = new ArrayList<>();
  private Line line;
  private boolean closed;

  record Line(HostAndPort address, ManagedChannel channel) {}

  Dialer(Profile profile, Secret secret, Duration connectTimeout) {
    this.profile = profile;
    this.connectTimeout = connectTimeout;
    this.credentials = profile.channelCredentials();
    this.addresses = profile.target().addresses();
    this.signIn = secret == null ? null : new SignIn(secret, this);
    for (var address : addresses) {
      if (!isPrivate(address)) {
        throw new WaybillException(
            "ENCRYPTION_REQUIRED", "A password or a token is not sent to " + address + " without TLS. Turn TLS on.");
      }
    }
    line = lineTo(addresses.get(0));
  }

  static Metadata.Key<String> header(String name) {
    return Metadata.Key.of(name, Metadata.ASCII_STRING_MARSHALLER);
  }

  @Override
  public <Q, R> ClientCall<Q, R> newCall(MethodDescriptor<Q, R> method, CallOptions options) {
    boolean signs = signIn != null && options.getCredentials() == null;
    return new FailoverCall<>(this, method, signs ? options.withCallCredentials(signIn) : options);
  }

  /** Where the next call goes. */
  @Override
  public String authority() {
    return line().address().toString();
  }

  synchronized Line line() {
    return line;
  }

  int addressCount() {
    return addresses.size();
  }

  synchronized boolean isClosed() {
    return closed;
  }

  /** Turns to the address that a standby named, or else to the next one. */
  synchronized void moveOn(Line from, String activeAddress) {
    if (line == from && !closed) {
      var next = addresses.get((addresses.indexOf(from.address()) + 1) % addresses.size());
      line = lineTo(Target.address(activeAddress, Target.DEFAULT_PORT).filter(this::isPrivate).orElse(next));
      from.channel().shutdown();
    }
  }

  /** Cancels the calls that are running. */
  synchronized void close() {
    closed = true;
    channels.forEach(ManagedChannel::shutdownNow);
    if (signIn != null) {
      signIn.close();
    }
  }

  /** A password or a token crosses only TLS or loopback. */
  private boolean isPrivate(HostAndPort address) {
    return signIn == null || profile.usesTls() || Target.isLoopback(address);
  }

  /** It connects at its first call. */
  private Line lineTo(HostAndPort address) {
    NettyChannelBuilder builder;
    try {
      builder = NettyChannelBuilder.forAddress(address.getHost(), address.getPort(), credentials);
    } catch (IllegalArgumentException cause) {
      var message = "The certificate or key cannot be used. Both are PEM, and the key is unencrypted PKCS#8. ";
      throw new WaybillException("INVALID_TLS_CONFIG", message + cause.getMessage(), Map.of(), cause);
    }
    if (profile.has(Setting.SERVER_NAME)) {
      builder.overrideAuthority(profile.get(Setting.SERVER_NAME));
    }
    var channel = builder
        .keepAliveTime(KEEPALIVE_SECONDS, TimeUnit.SECONDS)
        .keepAliveTimeout(KEEPALIVE_SECONDS, TimeUnit.SECONDS)
        .keepAliveWithoutCalls(true)
        .maxInboundMessageSize(Integer.MAX_VALUE)
        .flowControlWindow(8 * Limits.MIB)
        .disableServiceConfigLookUp()
        .proxyDetector(server -> null)
        .executor(Threads.POOL)
        .build();
    channels.removeIf(ManagedChannel::isTerminated);
    channels.add(channel);
    return new Line(address, channel);
  }
}
