import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('orders')
export class Order {
  // Not generated: idframe fills it. On SQLite an 'integer' key would number itself as well.
  @PrimaryColumn('bigint')
  id!: number;

  @Column('text')
  item!: string;
}
