import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { IdsModule } from './ids.module';
import { Order } from './order.entity';
import { OrdersController } from './orders.controller';

@Module({
  imports: [
    TypeOrmModule.forRoot({ type: 'better-sqlite3', database: 'shop.db', entities: [Order], synchronize: true }),
    TypeOrmModule.forFeature([Order]),
    IdsModule,
  ],
  controllers: [OrdersController],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: ['warn', 'error'] });
  await app.enableShutdownHooks().listen(process.env.PORT ?? 3000, '127.0.0.1');
  console.log(`Try: curl -d item=tea ${await app.getUrl()}/orders`);
}

void main();
