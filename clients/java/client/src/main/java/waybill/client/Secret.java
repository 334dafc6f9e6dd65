package waybill.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.JsonParseException;
import com.google.gson.JsonParser;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Base64;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;
import java.util.stream.LongStream;

/** Where a connection's password or token comes from: text, a file or a function. */
final class Secret {
  private static final int FUNCTION_TIMEOUT_SECONDS = 30;
  private static final int LONGEST_TOKEN = 12 * Limits.KIB;
  /** For a token that does not say when it ends. */
  private static final long UNKNOWN_LIFETIME_MS = 120_000;

  /** Null for a token. */
  private final String user;
  private final Callable<String> function;
  /** Null unless it is a file that can be read again, which a pipe is not. */
  private final String file;
  private volatile String last;

  private Secret(String user, String text, String path, Callable<String> function) {
    this.user = user;
    this.function = function;
    if (function == null) {
      last = checked(text != null ? text : path == null ? "" : read(path));
    }
    file = function == null && text == null && path != null && Files.isRegularFile(Path.of(path)) ? path : null;
  }

  /** Null if the profile has none. */
  static Secret of(Profile profile, Callable<String> tokenFunction) {
    boolean hasToken = profile.has(Setting.TOKEN) || profile.has(Setting.TOKEN_FILE);
    if (!profile.has(Setting.USER)) {
      return hasToken
          ? new Secret(null, profile.get(Setting.TOKEN), profile.get(Setting.TOKEN_FILE), tokenFunction)
          : null;
    }
    if (hasToken) {
      throw WaybillException.invalid("token", "Give a user or a token, not both.");
    }
    return new Secret(
        profile.get(Setting.USER), profile.get(Setting.PASSWORD), profile.get(Setting.PASSWORD_FILE), null);
  }

  boolean isFile() {
    return file != null;
  }

  boolean changes() {
    return file != null || function != null;
  }

  /** The text to begin with. Null until a function has been called. */
  String first() {
    return last;
  }

  /** The newest text. It may block. */
  String fetch() {
    if (function != null) {
      return checked(ask());
    }
    try {
      var text = checked(read(file));
      last = text.isEmpty() ? last : text;
    } catch (WaybillException beingReplaced) {
      // A file that is missing or empty is being replaced, and its last content holds.
    }
    return last;
  }

  String header(String text) {
    return user == null
        ? "Bearer " + text
        : "Basic " + Base64.getEncoder().encodeToString((user + ":" + text).getBytes(UTF_8));
  }

  /** When a text ends, by the wall clock. A token's whole span is the better guess where the two clocks disagree. */
  long endMs(String text, long nowMs) {
    if (user != null) {
      return Long.MAX_VALUE;
    }
    try {
      var claims = JsonParser.parseString(new String(Base64.getUrlDecoder().decode(text.split("\\.")[1]), UTF_8))
          .getAsJsonObject();
      long expiry = claims.has("exp") ? claims.get("exp").getAsLong() * 1000 : 0;
      long issue = claims.has("iat") ? claims.get("iat").getAsLong() * 1000 : expiry;
      var spans = LongStream.of(expiry - nowMs, expiry - issue).filter(ms -> ms > 0);
      return nowMs + spans.min().orElse(UNKNOWN_LIFETIME_MS);
    } catch (IndexOutOfBoundsException | IllegalArgumentException | IllegalStateException
        | UnsupportedOperationException | JsonParseException opaque) {
      return nowMs + UNKNOWN_LIFETIME_MS;
    }
  }

  private String read(String path) {
    return CredentialFiles.firstLine(path, user == null ? "token file" : "password file");
  }

  private String ask() {
    var task = new FutureTask<>(function);
    Threads.POOL.execute(task);
    try {
      return task.get(FUNCTION_TIMEOUT_SECONDS, TimeUnit.SECONDS);
    } catch (InterruptedException interrupted) {
      throw WaybillException.interrupted(interrupted);
    } catch (ExecutionException | TimeoutException failed) {
      task.cancel(true);
      var cause = failed.getCause();
      var why = cause == null ? "it took over " + FUNCTION_TIMEOUT_SECONDS + " s" : cause.toString();
      throw new WaybillException("ISSUER_UNAVAILABLE", "The token function failed: " + why, Map.of(), cause);
    }
  }

  private String checked(String text) {
    if (user != null) {
      return text;
    }
    var token = text == null ? "" : text.strip();
    if (token.length() > LONGEST_TOKEN || !token.matches("[\\w.~+/=-]+")) {
      throw WaybillException.invalid("token",
          "A token is one word of up to " + LONGEST_TOKEN + " characters, without \"Bearer\" or quotes around it.");
    }
    return token;
  }
}
