import { Inject, Module, type OnApplicationShutdown } from '@nestjs/common';
import { type Allocator, createAllocator } from 'idframe';
import { useIdsForAll } from 'idframe/typeorm';
import { DataSource } from 'typeorm';

export const IDS = Symbol('IDS');

/** Gives each entity its keys, from a sequence that is named after its table. */
@Module({
  // On SQLite the counters need a file of their own. On a server, give your application's URL.
  providers: [{ provide: IDS, useFactory: (): Allocator => createAllocator({ url: 'sqlite:ids.db' }) }],
  exports: [IDS],
})
export class IdsModule implements OnApplicationShutdown {
  constructor(
    @Inject(IDS) private readonly ids: Allocator,
    @Inject(DataSource) dataSource: DataSource,
  ) {
    useIdsForAll(dataSource, ids);
  }

  onApplicationShutdown(): Promise<void> {
    return this.ids.close();
  }
}
