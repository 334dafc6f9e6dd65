import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.regex.Pattern;

/** Runs protoc on copies of the API's files that have Java's options, since the API sets none. Maven runs it. */
final class Generate {
  private static final Pattern WORD_START = Pattern.compile("(?:^|[_.])(\\w)");

  private Generate() {}

  /** Takes the folders of the API, of the copies, of the two generators and of the output. */
  public static void main(String[] args) throws IOException, InterruptedException {
    var copies = Files.createDirectories(Path.of(args[1], "waybill/v1"));
    var command = new ArrayList<>(List.of(
        args[2] + "/protoc.exe",
        "--plugin=protoc-gen-grpc-java=" + args[2] + "/protoc-gen-grpc-java.exe",
        "--proto_path=" + args[1],
        "--java_out=" + args[3],
        "--grpc-java_out=" + args[3]));
    try (var files = Files.newDirectoryStream(Path.of(args[0], "waybill/v1"), "*.proto")) {
      for (var file : files) {
        var name = file.getFileName().toString();
        var outerClass = WORD_START.matcher(name).replaceAll(match -> match.group(1).toUpperCase(Locale.ROOT));
        var options = "option java_multiple_files = true; option java_outer_classname = \"" + outerClass + "\";";
        Files.writeString(copies.resolve(name), Files.readString(file) + options);
        command.add("waybill/v1/" + name);
      }
    }
    System.exit(new ProcessBuilder(command).inheritIO().start().waitFor());
  }
}
