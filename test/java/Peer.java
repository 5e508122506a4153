import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.sql.SQLException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/**
 * A Java application that knows nothing of idframe. It makes its tables, prints "ready", and then obeys lines:
 * "insert THREADS TOTAL" prints the primary-key violations, and "allocate MILLISECONDS" prints IDs a second.
 */
public abstract class Peer {
  static final String URL = System.getenv("JDBC_URL");

  abstract void insert() throws Exception;

  /** Draws an ID as an insert would, without the insert. */
  long allocate() {
    throw new UnsupportedOperationException();
  }

  void obey() throws Exception {
    System.out.println("ready");
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    for (String line = input.readLine(); line != null; line = input.readLine()) {
      String[] words = line.split(" ");
      int amount = Integer.parseInt(words[1]);
      System.out.println(words[0].equals("insert") ? violations(amount, Integer.parseInt(words[2])) : rate(amount));
    }
    System.exit(0);
  }

  private long violations(int threads, int total) throws Exception {
    List<Callable<Integer>> clients = new ArrayList<>();
    for (int thread = 0; thread < threads; thread++) clients.add(() -> insertMany(total / threads));
    ExecutorService executor = Executors.newFixedThreadPool(threads);
    long violations = 0;
    try {
      for (Future<Integer> result : executor.invokeAll(clients)) violations += result.get();
    } finally {
      executor.shutdown();
    }
    return violations;
  }

  private int insertMany(int count) throws Exception {
    int violations = 0;
    for (int done = 0; done < count; done++) {
      try {
        insert();
      } catch (Exception failure) {
        if (!isViolation(failure)) throw failure;
        violations++;
      }
    }
    return violations;
  }

  private static boolean isViolation(Throwable failure) {
    if (failure == null) return false;
    boolean isDuplicate = failure instanceof SQLException && "23505".equals(((SQLException) failure).getSQLState());
    return isDuplicate || isViolation(failure.getCause());
  }

  private long rate(int milliseconds) {
    long start = System.nanoTime();
    long count = 0;
    for (long previous = -1; System.nanoTime() - start < milliseconds * 1_000_000L; ) {
      for (int step = 0; step < 1000; step++, count++) {
        long id = allocate();
        if (id <= previous) throw new IllegalStateException("IDs must ascend");
        previous = id;
      }
    }
    return Math.round(count * 1e9 / (System.nanoTime() - start));
  }
}
