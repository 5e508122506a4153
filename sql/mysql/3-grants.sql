-- Two roles; an account needs one of them, and neither can add or remove a sequence.
--   idframe_caller may run the routine and nothing else (procedure: true).
--   idframe_writer may read the table and move its counters (create: false).
-- Give one to an account:
--   GRANT idframe_caller TO my_app;
--   SET DEFAULT ROLE idframe_caller TO my_app;    (MariaDB: FOR my_app)
CREATE ROLE IF NOT EXISTS idframe_caller, idframe_writer;
GRANT EXECUTE ON PROCEDURE `idframe_reserve` TO idframe_caller;
GRANT SELECT, UPDATE ON `idframe_sequences` TO idframe_writer;
