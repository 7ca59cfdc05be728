--
-- In the manner of pg_dump 8, with what people add by hand
--
\set ON_ERROR_STOP on
DROP DATABASE IF EXISTS harbor;
CREATE DATABASE harbor WITH TEMPLATE = template0 ENCODING = 'UTF8';
\connect harbor

SET standard_conforming_strings = off;
SET escape_string_warning = off;
SET default_with_oids = true;
SET DateStyle = 'German';
SET SESSION AUTHORIZATION 'keeper';
CREATE PROCEDURAL LANGUAGE plpgsql;
CREATE SCHEMA public;
COMMENT ON SCHEMA public IS 'Standard public schema';
SET search_path = public, pg_catalog;

DROP TABLE port;
DROP FUNCTION IF EXISTS tide();

BEGIN;
CREATE TABLE port (
    id serial NOT NULL,
    name character varying(20) NOT NULL,
    code character(3) DEFAULT ''::bpchar,
    opened date
) WITHOUT OIDS;
ALTER TABLE public.port OWNER TO keeper;
SELECT pg_catalog.setval(pg_catalog.pg_get_serial_sequence('port', 'id'), 7, true);

COPY port (id, name, code, opened) FROM stdin;
1	Málaga	ES	01.02.1900
2	semi;colon\ttab	\N	\N
\.

COPY port(id, name) FROM stdin DELIMITER '|';
3|Saint-Nazaire à côté
\.
COMMIT;

BEGIN;
DELETE FROM port;
ROLLBACK;

INSERT INTO port (name) VALUES ('back\\slash'), (N'two
lines');
ALTER TABLE ONLY port ADD CONSTRAINT port_pkey PRIMARY KEY (id);
ALTER TABLE port CLUSTER ON port_pkey;
REVOKE ALL ON SCHEMA public FROM PUBLIC;
GRANT ALL ON SCHEMA public TO keeper;
VACUUM ANALYZE;
