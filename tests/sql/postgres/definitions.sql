create table t (a int, b text, c numeric(5,1))
create table t (a int)
> ERROR 42P07
create table if not exists t (z int)
create table bad (a int, a int)
> ERROR 42701
create table bad (a int primary key, b int primary key)
> ERROR 42P16
create table bad (a int default 'x')
> ERROR 22P02
create table bad (a int check (b > 0))
> ERROR 42703
create table bad (a int check (a > (select 1)))
> ERROR 0A000
create table bad (a nosuchtype)
> ERROR 42704
create table bad (a json primary key)
> ERROR 42704
create table bad (select int)
> ERROR 42601
create table nowhere.bad (a int)
> ERROR 3F000
create table empty ()
insert into t values (2, 'two', 2), (1, 'one', 1), (3, null, 1)
> (3)

-- Keys on a table that has rows
alter table t add primary key (c)
> ERROR 23505
alter table t add primary key (b)
> ERROR 23502
create unique index on t (c)
> ERROR 23505
create index on t (c)
create index on t (c)
alter table t add primary key (a), add unique (b), add check (c > 0)
select indexname from pg_indexes where tablename = 't' order by 1
> t_b_key
> t_c_idx
> t_c_idx1
> t_pkey
select a from t where c = 1 order by a
> 1
> 3
insert into t values (1)
> ERROR 23505
insert into t values (null)
> ERROR 23502
alter table t add check (c > 1)
> ERROR 23514
alter table t add constraint big check (c > 1) not valid
update t set b = 'uno' where a = 1
> ERROR 23514
alter table t drop constraint big
alter table t drop constraint big
> ERROR 42704
alter table t drop constraint if exists big
drop index t_b_key
> ERROR 2BP01
drop index t_c_idx1
drop index t_c_idx1
> ERROR 42704
drop table t_c_idx
> ERROR 42809
alter table t alter a drop not null
> ERROR 42P16
alter table t drop constraint t_pkey
insert into t values (1, 'again', 5)
> (1)
select * from t order by a, b
> 1|again|5.0
> 1|one|1.0
> 2|two|2.0
> 3|NULL|1.0
create index on t ((random()))
> ERROR 42P17
create index on t ((now()))
> ERROR 42P17

-- Columns
alter table t add d int default 7 not null, add e text
alter table t add f int not null
> ERROR 23502
alter table t add d int
> ERROR 42701
alter table t add if not exists d int
alter table t alter d set default 8
insert into t (a) values (4) returning *
> 4|NULL|NULL|8|NULL
> (1)
update t set e = 'e' where a = 2 returning *
> 2|two|2.0|7|e
> (1)
alter table t alter b set not null
> ERROR 23502
alter table t drop b
alter table t add b text default repeat('x', 300)
alter table t rename c to "C c"
insert into t (a, "C c") values (5, -1)
> ERROR 23514
select a, "C c", d, e, length(b) from t where "C c" = 1 order by a
> 1|1.0|7|NULL|300
> 3|1.0|7|NULL|300
alter table t alter d type bigint, alter a type text
alter table t alter a type int
> ERROR 42804
alter table t alter a type int using a::int * 10
alter table t alter b type varchar(5)
> ERROR 22001
alter table t alter "C c" type int using "C c" - 5
> ERROR 23514
alter table t alter "C c" type int
alter table t drop "C c", drop b
select * from t order by a, d
> 10|7|NULL
> 10|7|NULL
> 20|7|e
> 30|7|NULL
> 40|8|NULL
select count(*) from pg_constraint where conrelid = 't'::regclass
> 0
alter table t rename to u
select count(*) from t
> ERROR 42P01
alter table if exists t add x int

-- All of it rolls back
begin
create table gone (id serial primary key, u int)
insert into gone (u) values (1)
> (1)
alter table u add g int default 1, drop e
create index gone_index on u (a)
savepoint s
truncate u
drop table gone
select count(*) from u
> 0
rollback to s
select count(*) from u, gone
> 5
rollback
select to_regclass('gone'), to_regclass('gone_id_seq'), to_regclass('gone_index')
> NULL|NULL|NULL
select * from u where a = 20
> 20|7|e

-- CREATE TABLE AS
create table copied (n) as select a, d from u where a > 10
select * from copied order by n
> 20|7
> 30|7
> 40|8
create table hollow as select * from u with no data
select count(*) from hollow
> 0

-- Schemas
create schema shop
create schema shop
> ERROR 42P06
create schema pg_mine
> ERROR 42939
create table shop.u (id serial, origin text default 'shop')
insert into shop.u default values
> (1)
set search_path = shop, public
select * from u
> 1|shop
create table here (a int)
select current_schema, current_schemas(true), 'public.u'::regclass, 'shop.u'::regclass
> shop|{pg_catalog,shop,public}|public.u|u
reset search_path
alter table shop.here set schema public
alter table shop.u set schema public
> ERROR 42P07
alter schema shop rename to store
insert into store.u default values returning id
> 2
> (1)
drop schema store
> ERROR 2BP01
drop schema store cascade
drop schema if exists store
set search_path = ''
create table lost (a int)
> ERROR 3F000
