-- Two roles; an account needs one of them, and neither can add or remove a sequence.
--   idframe_caller may run the routine and nothing else (procedure: true).
--   idframe_writer may read the table and move its counters (create: false).
-- Give one to an account:
--   ALTER ROLE idframe_caller ADD MEMBER my_app;
IF DATABASE_PRINCIPAL_ID('idframe_caller') IS NULL CREATE ROLE idframe_caller;
IF DATABASE_PRINCIPAL_ID('idframe_writer') IS NULL CREATE ROLE idframe_writer;
GO
GRANT EXECUTE ON [idframe_reserve] TO idframe_caller;
GRANT SELECT ON [idframe_sequences] TO idframe_writer;
GRANT UPDATE ON [idframe_sequences] TO idframe_writer;
GO
