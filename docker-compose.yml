# Servers for trying idframe and for its test suite. The passwords are public, so every port is bound to loopback.
# This file is checked for its shape, but has not been run against a Docker engine.
services:
  postgres:
    image: postgres:17.6
    environment:
      POSTGRES_PASSWORD: Idframe_1
      POSTGRES_DB: idframe
    ports: ["127.0.0.1:5432:5432"]
    healthcheck:
      # Over TCP, because the image's first, temporary server listens on its socket alone.
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "postgres"]
      interval: 2s
      retries: 30

  mysql:
    image: mysql:8.4.6
    # The default login needs TLS or a key, which each ORM of the tests would have to be given.
    command: ["--mysql-native-password=ON", "--authentication-policy=mysql_native_password"]
    environment:
      MYSQL_ROOT_PASSWORD: Idframe_1
      MYSQL_DATABASE: idframe
    ports: ["127.0.0.1:3306:3306"]
    healthcheck:
      test: ["CMD", "mysqladmin", "ping", "-h", "127.0.0.1", "-pIdframe_1"]
      interval: 2s
      retries: 60

  mssql:
    image: mcr.microsoft.com/mssql/server:2022-CU20-ubuntu-22.04
    environment:
      ACCEPT_EULA: "Y"
      MSSQL_SA_PASSWORD: Idframe_1
    ports: ["127.0.0.1:1433:1433"]
    healthcheck:
      test: ["CMD", "/opt/mssql-tools18/bin/sqlcmd", "-C", "-b", "-U", "sa", "-P", "Idframe_1", "-Q", "SELECT 1"]
      interval: 5s
      retries: 40

  oracle:
    image: gvenzl/oracle-free:23.9-slim-faststart
    environment:
      ORACLE_PASSWORD: Idframe_1
      APP_USER: idframe
      APP_USER_PASSWORD: Idframe_1
    ports: ["127.0.0.1:1521:1521"]
    healthcheck:
      # A login to the pluggable database, which opens after the instance and gets this account last.
      test: ["CMD", "sh", "-c", "echo exit | sqlplus -L -S idframe/Idframe_1@127.0.0.1/FREEPDB1"]
      interval: 5s
      retries: 60

  # The ID service over the PostgreSQL above. Like the Dockerfile, it has not been run.
  idframe:
    build: .
    environment:
      IDFRAME_URL: postgres://postgres:Idframe_1@postgres/idframe
      IDFRAME_TOKEN: ${IDFRAME_TOKEN:-local-token}
      IDFRAME_ADMIN_TOKEN: ${IDFRAME_ADMIN_TOKEN:-local-admin-token}
    ports: ["127.0.0.1:8080:8080"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "node", "-e", "fetch('http://127.0.0.1:8080/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
      interval: 5s
      retries: 12
