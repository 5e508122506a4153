import { BadRequestException, Body, Controller, Get, Post } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { Repository } from 'typeorm';
import { Order } from './order.entity';

@Controller('orders')
export class OrdersController {
  constructor(@InjectRepository(Order) private readonly orders: Repository<Order>) {}

  @Post()
  async create(@Body('item') item: unknown): Promise<Order> {
    if (typeof item !== 'string') throw new BadRequestException('Give an item, as in item=tea.');
    const order = this.orders.create({ item });
    await this.orders.insert(order);
    return order;
  }

  @Get()
  latest(): Promise<Order[]> {
    return this.orders.find({ order: { id: 'DESC' }, take: 100 });
  }
}
