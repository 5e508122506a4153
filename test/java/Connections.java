import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import javax.sql.DataSource;

/** The least of a connection pool. Its connections are in autocommit, and join no JTA transaction. */
final class Connections {
  private static final Queue<Connection> IDLE = new ConcurrentLinkedQueue<>();

  static <T> T implement(Class<T> type, InvocationHandler handler) {
    return type.cast(Proxy.newProxyInstance(Connections.class.getClassLoader(), new Class<?>[] {type}, handler));
  }

  static DataSource dataSource() {
    return implement(DataSource.class, (self, method, args) -> {
      switch (method.getName()) {
        case "getConnection": return borrow();
        case "hashCode": return 0;
        case "toString": return "pool";
        case "equals": return self == args[0];
        default: return null;
      }
    });
  }

  private static Connection borrow() throws SQLException {
    Connection idle = IDLE.poll();
    Connection real = idle != null ? idle : DriverManager.getConnection(Peer.URL);
    boolean[] returned = {false};
    return implement(Connection.class, (self, method, args) -> {
      if (method.getName().equals("close")) {
        if (returned[0]) return null;
        returned[0] = true;
        real.setAutoCommit(true);
        IDLE.add(real);
        return null;
      }
      try {
        return method.invoke(real, args);
      } catch (InvocationTargetException failure) {
        throw failure.getCause();
      }
    });
  }
}
