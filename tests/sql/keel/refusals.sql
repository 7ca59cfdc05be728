-- What Keel lacks is refused by name
create table t (a int, b text)
create temp table x (a int)
> ERROR 0A000 CREATE TEMP is not supported
create unlogged table x (a int)
> ERROR 0A000 CREATE UNLOGGED is not supported
create table x (a int) partition by range (a)
> ERROR 0A000 CREATE TABLE ... PARTITION BY is not supported
create table x () inherits (t)
> ERROR 0A000 CREATE TABLE ... INHERITS is not supported
create table x (like t)
> ERROR 0A000 CREATE TABLE ... LIKE is not supported
create table x (a int, b int generated always as (a + 1) stored)
> ERROR 0A000 a generated column is not supported
create table x (a int unique deferrable)
> ERROR 0A000 DEFERRABLE on a constraint other than a foreign key is not supported
create table x (a int, exclude using gist (a with =))
> ERROR 0A000 the constraint EXCLUDE is not supported
create table x (a text collate "de_DE")
> ERROR 0A000 the collation "de_DE" is not supported
create table x (a jsonb)
> ERROR 0A000 type jsonb is not supported / Use json.
create table x (a int) with (autovacuum_enabled = off)
> ERROR 0A000 the storage parameter autovacuum_enabled is not supported
create table x (a int) tablespace fast
> ERROR 0A000 TABLESPACE is not supported
create index concurrently on t (a)
> ERROR 0A000 CREATE INDEX CONCURRENTLY is not supported
create index on t using gin (b)
> ERROR 0A000 the index method gin is not supported
create index on t (a) include (b)
> ERROR 0A000 an index with INCLUDE is not supported
create materialized view x as select 1
> ERROR 0A000 CREATE MATERIALIZED VIEW is not supported
create view x as select a from t with check option
> ERROR 0A000 a view WITH CHECK OPTION is not supported
create function f() returns int as $$ select 1; $$ language sql
> ERROR 0A000 CREATE FUNCTION is not supported
create type mood as enum ('ok')
> ERROR 0A000 CREATE TYPE is not supported
create extension pgcrypto
> ERROR 0A000 CREATE EXTENSION is not supported
create database other
> ERROR 0A000 CREATE DATABASE is not supported
drop trigger x on t
> ERROR 0A000 DROP TRIGGER is not supported
alter table t owner to someone
> ERROR 0A000 ALTER TABLE ... OWNER TO is not supported
alter table t enable row level security
> ERROR 0A000 ALTER TABLE ... ENABLE ROW LEVEL SECURITY is not supported
alter table t alter a set statistics 100
> ERROR 0A000 ALTER COLUMN ... SET STATISTICS is not supported
grant select on t to public
> ERROR 0A000 GRANT is not supported
merge into t using t u on true when matched then delete
> ERROR 0A000 MERGE is not supported
with gone as (delete from t returning a) select * from gone
> ERROR 0A000 a data-modifying statement within WITH or a subquery is not supported
update t set a = 1 where current of c
> ERROR 0A000 WHERE CURRENT OF is not supported
create view v as select a from t
insert into v values (1)
> ERROR 0A000 changing rows through the view "v" is not supported
copy t from '/etc/passwd'
> ERROR 0A000 COPY with a file or program on the server is not supported / Use STDIN or STDOUT, psql's \copy, or keel import and keel export.
listen x
> ERROR 0A000 LISTEN is not supported
do $$ begin end $$
> ERROR 0A000 DO is not supported
set enable_seqscan = off
> ERROR 0A000 the setting enable_seqscan is not supported
create view x as table t
> ERROR 0A000 TABLE in a view is not supported / Write SELECT * FROM instead.
select 1 between symmetric 2 and 0
> ERROR 0A000 BETWEEN SYMMETRIC is not supported
select pg_advisory_lock(1)
> ERROR 0A000 the function pg_advisory_lock is not supported
select * from pg_stat_activity
> ERROR 0A000 the system view pg_stat_activity is not supported / Sessions, locks and counters are in sys.transactions, sys.locks and sys.stats.
set role someone
> ERROR 0A000 SET ROLE is not supported
set transaction snapshot 'x'
> ERROR 0A000 SET TRANSACTION SNAPSHOT is not supported
set client_encoding = latin1
> ERROR 0A000 client_encoding = 'latin1' is not supported / Use UTF8. keel import converts files in other encodings.
set standard_conforming_strings = off
> ERROR 0A000 standard_conforming_strings = 'off' is not supported
set synchronous_commit = off
> ERROR 0A000 synchronous_commit = 'off' is not supported
begin; declare c scroll cursor for select 1
> ERROR 0A000 DECLARE ... SCROLL is not supported
explain (format json) select 1
> ERROR 0A000 the EXPLAIN option FORMAT is not supported
select b'01'
> ERROR 0A000 a bit string is not supported

-- Messages name the cause and the way out
create table invoice (id int primary key, total int check (total > 0), b text not null default '')
select * from invoce
> ERROR 42P01 relation "invoce" does not exist / Perhaps you meant invoice.
select from invoice where
> ERROR 42601 syntax error at end of input
insert into invoice values (1, 1), (1, 1)
> ERROR 23505 duplicate key value violates unique constraint "invoice_pkey" / Key (id)=(1) already exists.
insert into invoice values (1, 0)
> ERROR 23514 new row for relation "invoice" violates check constraint "invoice_total_check" / Failing row contains (1, 0, ).
create table line (invoice int references invoice)
insert into line values (7)
> ERROR 23503 insert or update on table "line" violates foreign key constraint "line_invoice_fkey" / Key (invoice)=(7) is not present in table "invoice".
drop table invoice
> ERROR 2BP01 cannot drop table invoice because other objects depend on it / constraint line_invoice_fkey on table line depends on table invoice / Use DROP ... CASCADE to drop the dependent objects too.
copy invoice (id, total) from stdin csv
< 1,1
< 2,lots
> ERROR 22P02 invalid input syntax for type integer: "lots" / COPY invoice, line 2, column total
create index on t (b)
insert into t select 1, string_agg(md5(n::text), '') from generate_series(1, 100) n
> ERROR 54000 a key of 3212 bytes in "t" exceeds the limit of 2700
set buffer_pool = '1GB'
> ERROR 55P02 parameter "buffer_pool" cannot be changed in a session / Set it in keel.toml or with keel serve --set, and restart.
delete from pg_tables
> ERROR 42501 permission denied: "pg_tables" is a system view
create table sys.mine (a int)
> ERROR 42501 permission denied: "sys" is a system schema
create view numbered as select nextval('any')
> ERROR 0A000 a view on a sequence is not supported
update t set b[1] = 'z'
> ERROR 0A000 assigning to an element of an array is not supported
select 1 order by 1 fetch first (2) rows with ties
> ERROR 0A000 FETCH with a count in parentheses and WITH TIES is not supported
create index on t (b gin_trgm_ops)
> ERROR 0A000 the operator class gin_trgm_ops is not supported
create view unnamed as select * from (select 1)
> ERROR 0A000 in a view, a subquery in FROM without an alias is not supported
