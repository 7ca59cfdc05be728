-- Clauses of SELECT, and the mistakes that they refuse.
create table dept (id int primary key, name text not null unique, budget numeric(8,2))
create table emp (id int primary key, dept int, name varchar(20), pay int, hired date)
create index on emp (dept, pay desc)
insert into dept values (1, 'ops', 100), (2, 'dev', 250.5), (3, 'empty', null)
> (3)
insert into emp values (1, 1, 'ann', 10, '2020-01-31'), (2, 1, 'bob', 20, '2021-06-01'), (3, 2, 'cy', 20, null),
  (4, null, 'di', null, '2019-12-31'), (5, 2, 'ed', 30, '2021-06-01'), (6, 9, 'flo', 5, '2022-02-28')
> (6)

-- Joins
select * from dept natural join (select dept as id, pay from emp) e order by pay, id
> 1|ops|100.00|10
> 1|ops|100.00|20
> 2|dev|250.50|20
> 2|dev|250.50|30
select * from dept full join (select dept as id, name as who from emp) e using (id) order by id, who
> 1|ops|100.00|ann
> 1|ops|100.00|bob
> 2|dev|250.50|cy
> 2|dev|250.50|ed
> 3|empty|NULL|NULL
> 9|NULL|NULL|flo
> NULL|NULL|NULL|di
select id, dept.id, e.id from dept right join (select dept as id from emp) e using (id) order by 1
> 1|1|1
> 1|1|1
> 2|2|2
> 2|2|2
> 9|NULL|9
> NULL|NULL|NULL
select id from dept a full join dept b using (id) full join emp using (id) order by 1
> 1
> 2
> 3
> 4
> 5
> 6
select j.* from (dept join emp using (id)) j(x) order by x
> 1|ops|100.00|1|ann|10|2020-01-31
> 2|dev|250.50|1|bob|20|2021-06-01
> 3|empty|NULL|2|cy|20|NULL
select count(*) from dept cross join emp, dept d
> 54
select d.name, e.name from dept d left join lateral (select name from emp where dept = d.id order by pay desc limit 1) e on true order by 1
> dev|ed
> empty|NULL
> ops|bob
select d.id, g from dept d, generate_series(1, d.id) g order by 1, 2
> 1|1
> 2|1
> 2|2
> 3|1
> 3|2
> 3|3
select d.id, e.one from dept d left join (select dept, 1 as one from emp where pay > 25) e on e.dept = d.id order by 1
> 1|NULL
> 2|1
> 3|NULL
select d.id from dept d left join emp e on e.dept = d.id where e.id is null
> 3
select * from dept a join dept b join dept c on c.id = b.id on b.id = a.id + 2
> 1|ops|100.00|3|empty|NULL|3|empty|NULL
select public.dept.id from public.dept order by 1 limit 1
> 1
select * from only dept order by id limit 1
> 1|ops|100.00
select id from dept, emp
> ERROR 42702
select dept.id from dept d
> ERROR 42P01
select * from dept, dept
> ERROR 42712
select * from dept join emp using (budget)
> ERROR 42703
select * from dept join emp
> ERROR 42601
select * from dept d, (select * from emp where dept = d.id) e
> ERROR 42P01
select * from dept a, dept b join dept c on a.id = c.id
> ERROR 42P01
select * from dept d(a, b, c, d)
> ERROR 42P10
select *
> ERROR 42601

-- Grouping
select dept, count(*), sum(pay), min(name), round(avg(pay), 1) from emp group by dept order by dept nulls first
> NULL|1|NULL|di|NULL
> 1|2|30|ann|15.0
> 2|2|50|cy|25.0
> 9|1|5|flo|5.0
select pay / 10 as band, count(*) from emp group by band having count(*) > 1 order by 1
> 2|2
select pay / 10 + 1 from emp group by pay / 10 order by 1
> 1
> 2
> 3
> 4
> NULL
select case pay + 1 when 21 then 'x' else 'y' end, count(*) from emp group by 1 order by 1
> x|2
> y|4
select d.name, count(e.id) from dept d left join emp e on e.dept = d.id group by d.id order by 2 desc, d.budget
> ops|2
> dev|2
> empty|0
select count(*), max(pay) from emp where false
> 0|NULL
select count(*) from emp where false group by dept
select count(*) from emp group by ()
> 6
select 1 from emp having count(*) > 1
> 1
select 1 from emp having false
select count(distinct pay), count(*) filter (where pay > 10), string_agg(name, '/' order by pay desc, id), array_agg(distinct dept) from emp
> 4|3|di/ed/bob/cy/ann/flo|{1,2,9,NULL}
select dept, (select name from dept where id = emp.dept) from emp group by dept order by 1
> 1|ops
> 2|dev
> 9|NULL
> NULL|NULL
select (select max(emp.pay) from dept limit 1) from emp
> 30
select dept from emp group by dept having exists (select 1 from dept where budget > sum(pay) * 5) order by 1
> 1
> 2
> 9
select min(id), max(id), max(id) - min(id) from emp where id > 2
> 3|6|3
select max(pay), min(pay) from emp where dept = 2
> 30|20
select max(dept) from emp
> 9
select name from emp group by dept
> ERROR 42803
select (select emp.name) from emp group by dept
> ERROR 42803
select * from emp where count(*) > 1
> ERROR 42803
select sum(count(*)) from emp
> ERROR 42803
select count(*) from emp group by 1
> ERROR 42803
select dept from emp group by 3
> ERROR 42P10
select lower(distinct name) from emp
> ERROR 42809

-- DISTINCT, ORDER BY and LIMIT
select distinct pay from emp order by pay desc
> NULL
> 30
> 20
> 10
> 5
select distinct on (dept) dept, name from emp order by dept, pay desc
> 1|bob
> 2|ed
> 9|flo
> NULL|di
select name as pay from emp order by pay desc limit 2
> flo
> ed
select name from emp order by pay + 0 desc nulls last, hired limit 3 offset 1
> bob
> cy
> ann
select pay from emp order by pay offset 1 row fetch next 2 rows with ties
> 10
> 20
> 20
select id from emp order by id fetch first row only
> 1
select id from emp order by id limit all offset 5
> 6
select id from emp order by id limit null offset (select 5)
> 6
select id from emp order by id offset 4 limit 1
> 5
select id from emp limit 0
select id from emp limit -1
> ERROR 2201W
select id from emp offset -1
> ERROR 2201X
select id from emp order by 2
> ERROR 42P10
select id from emp order by 'x'
> ERROR 42601
select distinct dept from emp order by pay
> ERROR 42P10
select distinct on (dept) name from emp order by pay
> ERROR 42P10
select id as x, pay as x from emp order by x
> ERROR 42702
select '{}'::json order by 1
> ERROR 42883

-- Set operations, VALUES and WITH
select dept from emp union select id from dept order by 1
> 1
> 2
> 3
> 9
> NULL
select dept from emp except all select id from dept order by 1
> 1
> 2
> 9
> NULL
select pay from emp intersect all select 20 union all select 1.5 order by 1
> 1.5
> 20
select null union select 1 order by 1
> 1
> NULL
select 1 union select 2 intersect select 3
> 1
(select id from emp order by id desc limit 1) union all (select id from emp order by id limit 1) order by id
> 1
> 6
select 1, 2 union select 1
> ERROR 42601
select 1 union select 'x'::text
> ERROR 42804
values (1, 'a'), (2.5, null) order by 1 desc
> 2.5|NULL
> 1|a
values (1), (1, 2)
> ERROR 42601
table dept order by id desc limit 1
> 3|empty|NULL
with a(x) as (select pay from emp), b as (select max(x) as m from a) select count(*) from a, b where x < m
> 4
> (1)
with r as (select random() as x) select count(*) from r a, r b where a.x = b.x
> 1
> (1)
with emp as (select * from emp where id = 1) select name from emp
> ann
> (1)
select (with w as (select e.id * 2 as x) select a.x + b.x from w a, w b) from emp e order by 1 limit 3
> 4
> 8
> 12
with a as (select 1), a as (select 2) select 1
> ERROR 42712

-- Functions that return rows
select generate_series(1, 3), generate_series(10, 11)
> 1|10
> 2|11
> 3|NULL
select id, generate_series(1, id) * 2 as g from dept order by g desc, id limit 3
> 3|6
> 2|4
> 3|4
select * from generate_series(5, 1, -2) with ordinality as s(value, position)
> 5|1
> 3|2
> 1|3
select * from unnest(array[1, 2], array['a']) u(n, t)
> 1|a
> 2|NULL
select x from lower('AB') x
> ab
select * from generate_series(1, null::int)
select * from emp where generate_series(1, 2) = 1
> ERROR 0A000
