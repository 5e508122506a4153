/** Apart from the dialects, so that reading a connection string brings none of them into a bundle. */
export const TITLES = { mysql: 'MySQL/MariaDB', mssql: 'SQL Server', oracle: 'Oracle' } as const;
