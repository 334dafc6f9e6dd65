package waybill.client;

import com.google.common.net.HostAndPort;
import com.google.common.net.InetAddresses;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;

/** Where calls go. An empty Broker is the default one, and several addresses are an active server and its standbys. */
record Target(String broker, List<HostAndPort> addresses) {
  static final int DEFAULT_PORT = 6849;

  /** Reads {@code [BROKER@]HOST[:PORT][,HOST[:PORT]...]}. An IPv6 host stands in brackets. */
  static Target parse(String text, int defaultPort) {
    int at = text.indexOf('@');
    var addresses = new ArrayList<HostAndPort>();
    for (var address : text.substring(at + 1).split(",", -1)) {
      addresses.add(address(address.strip(), defaultPort).orElseThrow(() -> WaybillException.invalid("server",
          "\"" + text + "\" is not a server address. Write [BROKER@]HOST[:PORT], such as 127.0.0.1:6849.")));
    }
    return new Target(text.substring(0, Math.max(at, 0)).strip(), List.copyOf(addresses));
  }

  /** Empty if the text is not an address that can be dialled. */
  static Optional<HostAndPort> address(String text, int defaultPort) {
    try {
      var address = HostAndPort.fromString(text).requireBracketsForIPv6().withDefaultPort(defaultPort);
      var host = address.getHost();
      boolean named = InetAddresses.isInetAddress(host) || host.matches("(?!\\d+$)[\\w.-]{1,253}");
      return named && address.getPort() > 0 ? Optional.of(address) : Optional.empty();
    } catch (IllegalArgumentException malformed) {
      return Optional.empty();
    }
  }

  /** Whether only this machine can reach an address. Of names, only {@code localhost} counts. */
  static boolean isLoopback(HostAndPort address) {
    var host = address.getHost();
    return InetAddresses.isInetAddress(host)
        ? InetAddresses.forString(host).isLoopbackAddress()
        : host.equalsIgnoreCase("localhost");
  }
}
