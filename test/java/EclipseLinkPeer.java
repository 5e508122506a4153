import java.util.HashMap;
import java.util.Map;
import org.eclipse.persistence.sessions.Session;

public class EclipseLinkPeer extends JpaPeer {
  private final Session session = factory.createEntityManager().unwrap(Session.class);

  EclipseLinkPeer(Map<String, Object> properties) {
    super(properties);
  }

  @Override
  long allocate() {
    return session.getNextSequenceNumberValue(Item.class).longValue();
  }

  public static void main(String[] args) throws Exception {
    Map<String, Object> properties = new HashMap<>();
    properties.put("javax.persistence.jdbc.url", URL);
    new EclipseLinkPeer(properties).obey();
  }
}
