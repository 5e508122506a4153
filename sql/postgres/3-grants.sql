-- Two roles; an account needs one of them, and neither can add or remove a sequence.
--   idframe_caller may run the routine and nothing else (procedure: true).
--   idframe_writer may read the table and move its counters (create: false).
-- Give one to an account:
--   GRANT idframe_caller TO my_app;
DO $body$
BEGIN
  IF to_regrole('idframe_caller') IS NULL THEN CREATE ROLE idframe_caller; END IF;
  IF to_regrole('idframe_writer') IS NULL THEN CREATE ROLE idframe_writer; END IF;
  EXECUTE format('GRANT USAGE ON SCHEMA %I TO idframe_caller, idframe_writer', current_schema());
END
$body$;
GRANT EXECUTE ON PROCEDURE "idframe_reserve" TO idframe_caller;
GRANT EXECUTE ON FUNCTION "idframe_reserve_step" TO idframe_caller;
GRANT SELECT, UPDATE (next_value) ON "idframe_sequences" TO idframe_writer;
