import { createAllocator } from 'idframe';
import { DataTypes, Sequelize } from 'sequelize';
import { url } from './support.mjs';

export const sequelize = new Sequelize(url, { logging: false, define: { timestamps: false } });
export const ids = createAllocator({ url });
export const id = { type: DataTypes.INTEGER, primaryKey: true };
export const Order = sequelize.define('order', {
  id: { ...id },
  item: { type: DataTypes.STRING, unique: true },
  legacy: DataTypes.INTEGER,
});
await Order.sync();

export const close = () => Promise.all([sequelize.close(), ids.close()]);
