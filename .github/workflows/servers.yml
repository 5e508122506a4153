# The store, plugin and series suites on MySQL, SQL Server and Oracle. This file is linted, but has not been run.
name: servers

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  servers:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    env:
      IDFRAME_TEST_POSTGRES_URL: postgres://postgres:Idframe_1@127.0.0.1:5432/idframe
      IDFRAME_TEST_MYSQL_URL: mysql://root:Idframe_1@127.0.0.1:3306/idframe
      IDFRAME_TEST_MSSQL_URL: mssql://sa:Idframe_1@127.0.0.1:1433/master?trustServerCertificate=true
      IDFRAME_TEST_ORACLE_URL: oracle://system:Idframe_1@127.0.0.1:1521/FREEPDB1
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: npm ci
      - name: Start the servers, and wait for their health checks
        id: servers
        run: docker compose up --wait postgres mysql mssql oracle
      - if: ${{ !cancelled() && steps.servers.outcome == 'success' }}
        run: npm run test:on -- mysql
      - if: ${{ !cancelled() && steps.servers.outcome == 'success' }}
        run: npm run test:on -- mssql
      - if: ${{ !cancelled() && steps.servers.outcome == 'success' }}
        run: npm run test:on -- oracle
      - if: failure()
        run: docker compose logs --tail 100
