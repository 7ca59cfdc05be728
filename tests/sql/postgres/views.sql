create table t (id int primary key, name text, spare int)
create table u (id int, size int)
insert into t values (1, 'one', 0), (2, 'two', 0)
> (2)
insert into u values (1, 10)
> (1)
create view everything as select * from u, (select name from t where id = 1) x
create view named (n, label) as select t.id, name from t join u using (id) where size > 0
create view stacked as with u as (select n from named), v as (select * from u) select n + 1 as next from v
select * from everything
> 1|10|one
select * from stacked
> 2
create view bad as select id, id from t
> ERROR 42701
create view bad (a, b) as select 1
> ERROR 42601
create view bad as select $1
> ERROR 42P02

-- A view keeps its meaning when its tables change
alter table u add name text default 'captured'
alter table t rename name to title
alter table t rename to "T 2"
alter view named rename column n to number
create schema s
alter table u set schema s
alter schema s rename to r
set search_path = r
select * from public.everything
> 1|10|one
select * from public.named
> 1|one
select * from public.stacked
> 2
reset search_path
alter table "T 2" drop spare
alter table r.u drop name
alter table "T 2" drop title
> ERROR 2BP01
alter table "T 2" alter title type varchar(9)
> ERROR 0A000

create or replace view named (number) as select 1
> ERROR 42P16
create or replace view named (number, label) as select 'x', 'y'
> ERROR 42P16
create or replace view named (number, label, extra) as select 41, 'x', true
select * from stacked
> 42
create or replace view "T 2" as select 1
> ERROR 42809
drop table named
> ERROR 42809
drop view named
> ERROR 2BP01
drop view named, stacked
drop table r.u
> ERROR 2BP01
drop table r.u cascade
select count(*) from pg_views where schemaname = 'public'
> 0
