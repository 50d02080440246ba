-- Makes ward_audit a table that is partitioned by the record's number. The table as it was
-- becomes its first partition, so no row is copied.

-- The number of records in each new partition.
CREATE FUNCTION ward_audit_partition_records() RETURNS bigint LANGUAGE sql AS 'SELECT 10000000::bigint';

-- Each partition, and the first number that is too high for it.
CREATE FUNCTION ward_audit_partitions() RETURNS TABLE (name text, below bigint) LANGUAGE sql AS $$
	SELECT oid::regclass::text, substring(pg_get_expr(relpartbound, oid) FROM 'TO \(''?([0-9]+)')::bigint
	FROM pg_inherits JOIN pg_class ON oid = inhrelid
	WHERE inhparent = 'ward_audit'::regclass
$$;

-- Keeps two partitions' worth of room ahead of the log's end, and returns the first number for which
-- there is none. It runs as the tables' owner, so that a server needs no right to make tables.
CREATE FUNCTION ward_audit_extend() RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER AS $$
DECLARE
	records CONSTANT bigint := ward_audit_partition_records();
	wanted CONSTANT bigint := (SELECT seq FROM ward_audit_head) + 2 * records;
	room bigint := (SELECT max(below) FROM ward_audit_partitions());
BEGIN
	IF room > wanted THEN
		RETURN room;
	END IF;
	-- This lock, like the one that attaching takes, keeps no reader or writer waiting.
	LOCK TABLE ONLY ward_audit IN SHARE UPDATE EXCLUSIVE MODE;
	room := (SELECT max(below) FROM ward_audit_partitions());
	WHILE room <= wanted LOOP
		EXECUTE format('CREATE TABLE %I (LIKE ward_audit)', 'ward_audit_' || room);
		EXECUTE format('ALTER TABLE ward_audit ATTACH PARTITION %I FOR VALUES FROM (%s) TO (%s)', 'ward_audit_' || room, room, room + records);
		room := room + records;
	END LOOP;
	RETURN room;
END
$$;

-- The index of each run of records. It is stored uncompressed, so that a search can read a part of it.
CREATE TABLE ward_audit_index (first_seq BIGINT, last_seq BIGINT, content BYTEA NOT NULL, PRIMARY KEY (first_seq, last_seq));
ALTER TABLE ward_audit_index ALTER content SET STORAGE EXTERNAL;

ALTER TABLE ward_audit RENAME TO ward_audit_1;
ALTER INDEX ward_audit_pkey RENAME TO ward_audit_1_pkey;
CREATE TABLE ward_audit (seq BIGINT PRIMARY KEY, line BYTEA NOT NULL) PARTITION BY RANGE (seq);

DO $$
DECLARE
	old CONSTANT pg_class := (SELECT c FROM pg_class c WHERE oid = 'ward_audit_1'::regclass);
	-- A large table has this constraint, which spares it a scan while it is locked.
	bound CONSTANT bigint := (
		SELECT substring(pg_get_constraintdef(oid) FROM '[0-9]+')::bigint FROM pg_constraint
		WHERE conrelid = old.oid AND conname = 'ward_audit_bound');
	held record;
	object text;
BEGIN
	EXECUTE format('ALTER TABLE ward_audit ATTACH PARTITION ward_audit_1 FOR VALUES FROM (MINVALUE) TO (%s)',
		coalesce(bound, (SELECT seq + 1 FROM ward_audit_head) + ward_audit_partition_records()));
	ALTER TABLE ward_audit_1 DROP CONSTRAINT IF EXISTS ward_audit_bound;

	-- Replicas that are running must keep their privileges. Whoever may read or add records may do so with the index.
	FOR held IN
		SELECT privilege_type AS privilege, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role FROM aclexplode(old.relacl)
	LOOP
		EXECUTE format('GRANT %s ON ward_audit, ward_audit_index TO %s', held.privilege, held.role);
		IF held.privilege = 'INSERT' THEN
			EXECUTE format('GRANT DELETE ON ward_audit_index TO %s', held.role);
		END IF;
	END LOOP;
	FOREACH object IN ARRAY ARRAY['TABLE ward_audit', 'TABLE ward_audit_index',
		'FUNCTION ward_audit_partition_records', 'FUNCTION ward_audit_partitions', 'FUNCTION ward_audit_extend']
	LOOP
		EXECUTE format('ALTER %s OWNER TO %s', object, old.relowner::regrole);
	END LOOP;
	-- A caller's own tables must not stand in for Ward's.
	EXECUTE format('ALTER FUNCTION ward_audit_extend SET search_path = %s, pg_temp', old.relnamespace::regnamespace);
END
$$;

SELECT ward_audit_extend();
