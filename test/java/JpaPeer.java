import java.util.HashMap;
import java.util.Map;
import javax.persistence.EntityManager;
import javax.persistence.EntityManagerFactory;
import javax.persistence.Persistence;

/** Inserts through whichever JPA provider is on the class path, in that provider's own transactions. */
public class JpaPeer extends Peer {
  final EntityManagerFactory factory;

  JpaPeer(Map<String, Object> properties) {
    factory = Persistence.createEntityManagerFactory("items", properties);
    factory.createEntityManager().close();
  }

  @Override
  void insert() throws Exception {
    EntityManager manager = factory.createEntityManager();
    try {
      manager.getTransaction().begin();
      manager.persist(new Item());
      manager.getTransaction().commit();
    } finally {
      manager.close();
    }
  }

  public static void main(String[] args) throws Exception {
    Map<String, Object> properties = new HashMap<>();
    properties.put("openjpa.ConnectionFactory", Connections.dataSource());
    new JpaPeer(properties).obey();
  }
}
