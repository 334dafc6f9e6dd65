package waybill.client;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;

/** Reads certificates, keys, passwords and tokens. */
final class CredentialFiles {
  private static final String BYTE_ORDER_MARK = Character.toString(0xfeff);

  private CredentialFiles() {}

  static byte[] read(String path, String what) {
    try {
      return Files.readAllBytes(Path.of(path));
    } catch (IOException | InvalidPathException cause) {
      // A key or a token that was given in place of its path must not be echoed.
      boolean isContent = path.contains("-----BEGIN") || path.startsWith("eyJ");
      var shown = isContent ? "from its own text, where a path belongs" : "\"" + path + "\"";
      throw new WaybillException(
          "FILE_NOT_FOUND", "Cannot read the " + what + " " + shown + " (" + cause.getClass().getSimpleName() + ").");
    }
  }

  /** The first line of a file, as {@code echo}, editors and secret stores write it. */
  static String firstLine(String path, String what) {
    var bytes = read(path, what);
    boolean wide = bytes.length > 1 && (bytes[0] & 0xfe) == 0xfe;
    var line = new String(bytes, wide ? UTF_16 : UTF_8).lines().findFirst().orElse("");
    return line.startsWith(BYTE_ORDER_MARK) ? line.substring(1) : line;
  }
}
