package driver;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.gson.Gson;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import java.io.BufferedReader;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.Map;
import java.util.concurrent.Executors;
import waybill.client.WaybillException;

/** Turns lines of JSON into calls of the Java client. ../../README.md gives the protocol. */
public final class Driver {
  private static final Gson JSON = new Gson();
  private static final PrintStream OUT = new PrintStream(new FileOutputStream(FileDescriptor.out), true, UTF_8);

  private Driver() {}

  /** Runs until the end of stdin. */
  public static void main(String[] args) throws IOException {
    var commands = new Commands();
    var threads = Executors.newCachedThreadPool();
    var input = new BufferedReader(new InputStreamReader(System.in, UTF_8));
    for (var line = input.readLine(); line != null; line = input.readLine()) {
      var command = JsonParser.parseString(line).getAsJsonObject();
      threads.execute(() -> answer(commands, command));
    }
    Runtime.getRuntime().halt(0);
  }

  static void send(JsonObject command, String kind, Object content) {
    OUT.print(JSON.toJson(Map.of("id", command.get("id"), kind, content)) + "\n");
  }

  static Map<String, Object> describe(Throwable thrown) {
    var error = WaybillException.from(thrown);
    return Map.of("reason", error.reason(), "message", error.getMessage(), "metadata", error.metadata());
  }

  private static void answer(Commands commands, JsonObject command) {
    try {
      send(command, "result", commands.run(command));
    } catch (RuntimeException thrown) {
      send(command, "error", describe(thrown));
    }
  }
}
