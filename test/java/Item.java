import javax.persistence.Entity;
import javax.persistence.GeneratedValue;
import javax.persistence.GenerationType;
import javax.persistence.Id;
import javax.persistence.Table;
import javax.persistence.TableGenerator;

@Entity
@Table(name = "items")
public class Item {
  @Id
  @GeneratedValue(strategy = GenerationType.TABLE, generator = "items")
  @TableGenerator(name = "items", pkColumnValue = "items", allocationSize = 50)
  private Long id;

  private String writer = "java";
}
