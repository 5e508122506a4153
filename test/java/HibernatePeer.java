import java.util.HashMap;
import java.util.Map;
import org.hibernate.Session;
import org.hibernate.cfg.Configuration;
import org.hibernate.engine.SessionFactoryImplementor;
import org.hibernate.engine.SessionImplementor;
import org.hibernate.id.IdentifierGenerator;

/** Its arguments are the generator's class, and then its parameters as NAME=VALUE. */
public class HibernatePeer extends Peer {
  private final SessionFactoryImplementor factory;
  private final IdentifierGenerator generator;
  private final SessionImplementor allocating;

  HibernatePeer(String[] args) {
    StringBuilder parameters = new StringBuilder();
    for (int index = 1; index < args.length; index++) {
      parameters.append(args[index].replaceFirst("(.*)=(.*)", "<param name='$1'>$2</param>"));
    }
    String mapping = "<!DOCTYPE hibernate-mapping PUBLIC '-//Hibernate/Hibernate Mapping DTD 3.0//EN'"
        + " 'http://www.hibernate.org/dtd/hibernate-mapping-3.0.dtd'>"
        + "<hibernate-mapping><class entity-name='Item' table='items'>"
        + "<id name='id' type='long'><generator class='" + args[0] + "'>" + parameters + "</generator></id>"
        + "<property name='writer' type='string'/></class></hibernate-mapping>";
    factory = (SessionFactoryImplementor) new Configuration()
        .addXML(mapping)
        .setProperty("hibernate.connection.url", URL)
        .setProperty("hibernate.dialect", "org.hibernate.dialect.PostgreSQLDialect")
        .setProperty("hibernate.hbm2ddl.auto", "create")
        .setProperty("hibernate.jdbc.batch_size", "0")
        .setProperty("javax.persistence.validation.mode", "none")
        .buildSessionFactory();
    generator = factory.getIdentifierGenerator("Item");
    allocating = (SessionImplementor) factory.openSession();
  }

  @Override
  void insert() {
    Session session = factory.openSession();
    try {
      Map<String, Object> item = new HashMap<>();
      item.put("writer", "java");
      session.beginTransaction();
      session.save("Item", item);
      session.getTransaction().commit();
    } finally {
      if (session.getTransaction().isActive()) session.getTransaction().rollback();
      session.close();
    }
  }

  @Override
  long allocate() {
    return (Long) generator.generate(allocating, null);
  }

  public static void main(String[] args) throws Exception {
    new HibernatePeer(args).obey();
  }
}
