-- Queries outside Keel's SQL are refused by name, and mistakes get a hint.
create table t (id int primary key, amount int)
create table bag (x int)

select amuont from t
select t.id from t renamed
select sum(amount) over () from t
select id from t window w as ()
with recursive r as (select 1) select * from r
with gone as (delete from t returning id) select * from gone
select id from t group by rollup (id)
select id from t group by grouping sets ((id), ())
select percentile_cont(0.5) within group (order by id) from t
select * from t tablesample system (10)
select id from t order by id using <
select t from t
select xmin from t
select (1, 2)
select 'a' collate "de_DE"
select (array[1, 2])[1:2]
select b'101'
select ~ 1 + 1
select 2 ^ -1 ^ 2
select lower(value => 'A')
select * from (select id from t limit 1) s for update

-- A table without a primary key numbers its rows.
insert into bag values (7), (7), (8)
delete from bag where ctid not in (select min(ctid) from bag group by x)
select x from bag where ctid = (select max(ctid) from bag)
select count(*) from bag
select ctid from t
