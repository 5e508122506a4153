import { createStore } from 'idframe';

// The string has no port, so nothing may connect. A name too long for any database is refused under that database's title.
try {
  createStore('Server=db;Database=shop;Uid=a;Pwd=b', { table: 'x'.repeat(200) });
} catch (error) {
  console.log(error.message.replace(/ does not allow.*/, ''));
}
