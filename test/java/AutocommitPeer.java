import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import javax.persistence.EntityManager;
import javax.transaction.Status;
import javax.transaction.Synchronization;
import javax.transaction.Transaction;
import javax.transaction.TransactionManager;
import org.eclipse.persistence.transaction.JTATransactionController;

/**
 * The original failure: EclipseLink under JTA, on a data source that is not enlisted. It leaves BEGIN and COMMIT
 * to the container, so the UPDATE and the SELECT on its sequence table are each a transaction of their own.
 */
public class AutocommitPeer extends JpaPeer {
  private static final ThreadLocal<Work> CURRENT = new ThreadLocal<>();

  /** As much of a container's transaction as EclipseLink asks for. */
  private static final class Work {
    final List<Synchronization> listeners = new ArrayList<>();
    final Transaction handle = Connections.implement(Transaction.class, (self, method, args) -> {
      switch (method.getName()) {
        case "registerSynchronization": return listeners.add((Synchronization) args[0]);
        case "getStatus": return Status.STATUS_ACTIVE;
        case "hashCode": return System.identityHashCode(self);
        case "equals": return self == args[0];
        default: return null;
      }
    });
  }

  public static class Controller extends JTATransactionController {
    @Override
    protected TransactionManager acquireTransactionManager() {
      return Connections.implement(TransactionManager.class, (self, method, args) -> {
        Work work = CURRENT.get();
        if (method.getName().equals("getStatus")) return work == null ? Status.STATUS_NO_TRANSACTION : Status.STATUS_ACTIVE;
        return method.getName().equals("getTransaction") && work != null ? work.handle : null;
      });
    }
  }

  AutocommitPeer(Map<String, Object> properties) {
    super(properties);
  }

  @Override
  void insert() {
    Work work = new Work();
    CURRENT.set(work);
    EntityManager manager = factory.createEntityManager();
    int outcome = Status.STATUS_ROLLEDBACK;
    try {
      manager.persist(new Item());
      for (Synchronization listener : new ArrayList<>(work.listeners)) listener.beforeCompletion();
      outcome = Status.STATUS_COMMITTED;
    } finally {
      for (Synchronization listener : work.listeners) listener.afterCompletion(outcome);
      CURRENT.remove();
      manager.close();
    }
  }

  public static void main(String[] args) throws Exception {
    Map<String, Object> properties = new HashMap<>();
    properties.put("javax.persistence.transactionType", "JTA");
    properties.put("javax.persistence.jtaDataSource", Connections.dataSource());
    properties.put("eclipselink.target-server", Controller.class.getName());
    new AutocommitPeer(properties).obey();
  }
}
