import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Arguments: servers, a file of events, then CODEC=TOPIC pairs. */
class Produce {
    static KafkaProducer<String, String> producer(String servers, String codec, String id) {
        var options = new java.util.HashMap<String, Object>(
            Map.of("bootstrap.servers", servers, "compression.type", codec,
                   "linger.ms", 100, "batch.size", 200_000));
        if (id != null) options.put("transactional.id", id);
        return new KafkaProducer<>(options, new StringSerializer(), new StringSerializer());
    }

    static void send(KafkaProducer<String, String> producer, String topic, List<String> lines) {
        for (String line : lines) {
            var record = new ProducerRecord<String, String>(topic, "key", line);
            record.headers().add("trace", new byte[] {0, -1});
            producer.send(record);
        }
        producer.flush();
    }

    /** Commits each line once and in order, with aborted copies woven between. */
    public static void main(String[] arguments) throws Exception {
        List<String> lines = Files.readAllLines(Path.of(arguments[1]));
        int third = lines.size() / 3;
        for (int i = 2; i < arguments.length; i++) {
            String codec = arguments[i].split("=")[0], topic = arguments[i].split("=")[1];
            try (var plain = producer(arguments[0], codec, null);
                 var kept = producer(arguments[0], codec, topic + "-kept");
                 var aborted = producer(arguments[0], codec, topic + "-aborted")) {
                kept.initTransactions();
                aborted.initTransactions();
                aborted.beginTransaction();
                send(aborted, topic, lines.subList(0, 50));
                send(plain, topic, lines.subList(0, third));
                kept.beginTransaction();
                send(kept, topic, lines.subList(third, 2 * third));
                send(aborted, topic, lines.subList(0, 50));
                aborted.abortTransaction();
                kept.commitTransaction();
                aborted.beginTransaction();
                send(aborted, topic, lines.subList(2 * third, lines.size()));
                aborted.commitTransaction();
            }
        }
    }
}
