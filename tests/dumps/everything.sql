-- One of everything that an export has to carry. It loads into Keel and into PostgreSQL.
CREATE SCHEMA "Odd Schema";
COMMENT ON SCHEMA "Odd Schema" IS 'it''s odd';
CREATE SEQUENCE ticket AS smallint START 50 INCREMENT -5 MINVALUE 0 MAXVALUE 50 CYCLE;
CREATE SEQUENCE unused;
SELECT setval('unused', 9, false);

CREATE TABLE kinds (
    id serial PRIMARY KEY,
    small smallint DEFAULT nextval('ticket'),
    big bigint, single real, wide double precision, exact numeric(30, 4), free numeric,
    yes boolean, words text, short varchar(5) DEFAULT 'a''b', fixed char(3), bytes bytea,
    day date, clock time(3), stamp timestamp, instant timestamptz, span interval, key uuid, document json, list text[]
);
INSERT INTO kinds (big, single, wide, exact, free, yes, words, fixed, bytes, day, clock, stamp, instant, span, key, document, list)
VALUES
    (-9223372036854775808, 1.1, 0.1, -12345678901234567890.5, 1.50, true, E'tab\t"quote" \\N\r\n\\.\n事务', 'é', '\x00ff',
     '0044-03-15 BC', '23:59:59.999', '2026-01-31 04:05:06.7', '2026-07-01 12:00+02', '-1 mon 2 days -03:00',
     'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '{"a":  [1, "x"]}', '{"a b",NULL,""}'),
    (NULL, 'NaN', '-Infinity', NULL, 'NaN', false, '', NULL, '', 'infinity', NULL, '-infinity', NULL, NULL, NULL, 'null', '{}'),
    (0, 1e-10, 1.234, 1.234, 1e30, NULL, ' padded ', '', NULL, NULL, NULL, NULL, NULL, '0', NULL, NULL, NULL);

CREATE TABLE "Odd Schema"."Order" (
    "select" bigint GENERATED ALWAYS AS IDENTITY (START WITH 100) PRIMARY KEY,
    gone int,
    "say ""hi""" text UNIQUE CHECK ("say ""hi""" <> ''),
    kind int REFERENCES kinds ON DELETE CASCADE DEFERRABLE INITIALLY DEFERRED,
    previous bigint REFERENCES "Odd Schema"."Order"
);
ALTER TABLE "Odd Schema"."Order" DROP COLUMN gone;
INSERT INTO "Odd Schema"."Order" ("say ""hi""", kind, previous) VALUES ('a', 1, 101), ('b', 3, NULL);
ALTER TABLE kinds ADD CONSTRAINT late CHECK (big > 0) NOT VALID;
CREATE UNIQUE INDEX kinds_words ON kinds (lower(words), day DESC) WHERE yes;

CREATE VIEW a_top AS SELECT 1 AS id;
CREATE VIEW z_base (id, label) AS SELECT id, words FROM kinds WHERE id < 3;
CREATE OR REPLACE VIEW a_top AS SELECT id FROM z_base;
COMMENT ON TABLE kinds IS E'back\\slash';
COMMENT ON COLUMN kinds.words IS 'two
lines';
COMMENT ON INDEX kinds_words IS 'partial';
COMMENT ON CONSTRAINT late ON kinds IS 'added later';
