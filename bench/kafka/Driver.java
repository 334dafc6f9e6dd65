import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.NewTopic;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.ConsumerRecords;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/**
 * Runs rounds of the benchmark's load with Kafka's own client. Each line of input is a round, and each line of output its
 * deliveries a second. The events and their checks are those of bench/kit/.
 */
final class Driver {
  private static final long FIRST_ID = 1_000_000_000L;
  private static final int ID_BYTES = 5;
  private static final long PATIENCE_SECONDS = 120;

  private final String server;
  private final TopicPartition partition;
  private final Load load;
  /** How many events were sent, once that is known. */
  private volatile long total = Long.MAX_VALUE;

  private record Load(int durationMs, int consumers, int window, int lingerMs, int batchBytes, byte[] event) {
    static Load parse(String line) {
      String[] words = line.split(" ");
      return new Load(
          Integer.parseInt(words[0]),
          Integer.parseInt(words[1]),
          Integer.parseInt(words[2]),
          Integer.parseInt(words[3]),
          Integer.parseInt(words[4]),
          HexFormat.of().parseHex(words[5]));
    }
  }

  private Driver(String server, String topic, Load load) {
    this.server = server;
    this.partition = new TopicPartition(topic, 0);
    this.load = load;
  }

  public static void main(String[] args) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    ExecutorService threads = Executors.newCachedThreadPool();
    try (Admin admin = Admin.create(Map.of("bootstrap.servers", args[0]))) {
      int round = 0;
      for (String line = input.readLine(); line != null; line = input.readLine()) {
        String topic = "orders-" + round++;
        admin.createTopics(List.of(new NewTopic(topic, 1, (short) 1))).all().get();
        double rate = new Driver(args[0], topic, Load.parse(line)).run(threads);
        admin.deleteTopics(List.of(topic)).all().get();
        System.out.println(rate);
      }
    } finally {
      threads.shutdownNow();
    }
  }

  private double run(ExecutorService threads) throws Exception {
    List<KafkaConsumer<byte[], byte[]>> consumers = new ArrayList<>();
    while (consumers.size() < load.consumers) {
      consumers.add(openConsumer(partition.topic() + "-" + consumers.size()));
    }
    try (KafkaProducer<byte[], byte[]> producer = openProducer()) {
      // This one is not timed. It waits for the producer's id, its connection and the new partition's leader.
      producer.send(new ProducerRecord<>(partition.topic(), event(-1))).get();
      List<Future<Long>> ends = new ArrayList<>();
      for (var consumer : consumers) {
        ends.add(threads.submit(() -> consume(consumer)));
      }
      long start = System.nanoTime();
      publish(producer, start + TimeUnit.MILLISECONDS.toNanos(load.durationMs));
      long end = System.nanoTime();
      for (var each : ends) {
        end = Math.max(end, each.get(PATIENCE_SECONDS, TimeUnit.SECONDS));
      }
      return 1e9 * total * load.consumers / (end - start);
    }
  }

  private KafkaProducer<byte[], byte[]> openProducer() {
    Map<String, Object> settings =
        Map.of(
            "bootstrap.servers", server,
            "acks", "all",
            "linger.ms", load.lingerMs,
            "batch.size", load.batchBytes,
            "buffer.memory", 128L << 20,
            "max.request.size", 8 << 20);
    return new KafkaProducer<>(settings, new ByteArraySerializer(), new ByteArraySerializer());
  }

  private KafkaConsumer<byte[], byte[]> openConsumer(String group) {
    Map<String, Object> settings =
        Map.of(
            "bootstrap.servers", server,
            "group.id", group,
            "enable.auto.commit", false,
            "max.poll.records", 1000,
            "fetch.max.wait.ms", 50);
    var consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new ByteArrayDeserializer());
    consumer.assign(List.of(partition));
    consumer.seek(partition, 0);
    consumer.commitSync();
    return consumer;
  }

  private void publish(KafkaProducer<byte[], byte[]> producer, long until) throws Exception {
    var room = new Semaphore(load.window);
    var failure = new AtomicReference<Exception>();
    for (long sent = 0; sent < total; sent++) {
      room.acquire();
      if (System.nanoTime() >= until) {
        total = sent + 1;
      }
      producer.send(
          new ProducerRecord<>(partition.topic(), event(sent)),
          (confirmed, error) -> {
            failure.compareAndSet(null, error);
            room.release();
          });
    }
    producer.flush();
    if (failure.get() != null) {
      throw failure.get();
    }
  }

  /** Returns when the last offset was committed. */
  private long consume(KafkaConsumer<byte[], byte[]> consumer) {
    try (consumer) {
      long due = -1;
      while (due < total) {
        ConsumerRecords<byte[], byte[]> records = consumer.poll(Duration.ofSeconds(1));
        for (ConsumerRecord<byte[], byte[]> record : records) {
          check(record.value(), due++);
        }
        if (!records.isEmpty() && due < total) {
          consumer.commitAsync();
        }
      }
      consumer.commitSync();
      return System.nanoTime();
    }
  }

  private byte[] event(long serial) {
    byte[] event = load.event.clone();
    long rest = FIRST_ID + serial;
    for (int at = 1; at <= ID_BYTES; at++, rest >>= 7) {
      event[at] = (byte) (rest & 127 | (at < ID_BYTES ? 128 : 0));
    }
    return event;
  }

  private void check(byte[] event, long due) {
    long id = 0;
    for (int at = ID_BYTES; at > 0; at--) {
      id = id << 7 | event[at] & 127;
    }
    if (id - FIRST_ID != due || event.length != load.event.length) {
      throw new IllegalStateException("Event " + (id - FIRST_ID) + " arrived when event " + due + " was due.");
    }
  }
}
