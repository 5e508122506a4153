-- Two roles; an account needs one of them, and neither can add or remove a sequence.
--   idframe_caller may run the routine and nothing else (procedure: true).
--   idframe_writer may read the table and move its counters (create: false).
-- Give one to an account:
--   GRANT idframe_caller TO my_app;
-- That account then names the table with its owner, as in table: 'owner.idframe_sequences'.
CREATE ROLE idframe_caller;
CREATE ROLE idframe_writer;
GRANT EXECUTE ON "IDFRAME_RESERVE" TO idframe_caller;
GRANT SELECT, UPDATE ON "IDFRAME_SEQUENCES" TO idframe_writer;
