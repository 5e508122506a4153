const TRANSACTION = ['BEGIN', 'COMMIT', 'ROLLBACK'];
const SAVEPOINT = ['SAVEPOINT s', 'RELEASE SAVEPOINT s', 'ROLLBACK TO SAVEPOINT s'];

async function between(send, [begin, commit, rollback], work, tx) {
  await send(begin);
  try {
    const result = await work(tx);
    await send(commit);
    return result;
  } catch (error) {
    await send(rollback);
    throw error;
  }
}

/** Transactions on the connections of a driver's pool. */
export function byStatements(connect) {
  const on = (tx, statements, work) => between((text) => tx.query(text), statements, work, tx);
  return {
    async transaction(work) {
      const tx = await connect();
      return on(tx, TRANSACTION, work).finally(() => tx.release());
    },
    nested: (tx, work) => on(tx, SAVEPOINT, work),
    isConnection: true,
  };
}

/** The same with the connection's own methods, which may bypass its `query`. */
export function byMethods(connect, call) {
  return {
    async transaction(work) {
      const tx = await connect();
      const methods = ['beginTransaction', 'commit', 'rollback'];
      return between((method) => call(tx, method), methods, work, tx).finally(() => tx.release(() => {}));
    },
    isConnection: true,
  };
}

export function onOneConnection(connection, tx) {
  const on = (statements, work) => between((text) => connection.exec(text), statements, work, tx);
  return {
    transaction: inTurn((work) => on(TRANSACTION, work)),
    nested: (_, work) => on(SAVEPOINT, work),
    isConnection: true,
  };
}

/** One connection holds one transaction at a time. */
export function inTurn(transaction) {
  let last = Promise.resolve();
  return (work) => {
    const result = last.then(() => transaction(work));
    last = result.catch(() => {});
    return result;
  };
}
