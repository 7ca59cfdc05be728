-- Conditions that an index serves must keep their exact meaning at every edge.
create table r (k int primary key, a smallint, d date, at timestamp, s text, f real, c char(3))
create index on r (a desc nulls last, s)
create index on r (d)
create index on r (at)
create unique index on r (s)
create index on r (f nulls first)
create index on r (c)
insert into r values (-2147483648, -32768, '-infinity', '2024-10-27 00:30', '', '-infinity', 'a'), (1, 1, '2024-01-01', '2024-10-27 01:30', 'a', 0.1, 'a b'),
  (2, 1, '2024-01-02', '2024-03-31 01:30', 'a_b', '-0', 'b'), (3, null, null, null, null, null, null), (4, null, '2024-01-03', '2024-03-31 02:15', null, 'nan', ''),
  (2147483647, 32767, 'infinity', 'infinity', 'b', 2.5, 'a')
> (6)

select k from r where k = 1.0
> 1
select k from r where k = 1.5
select k from r where k > 1.5 and k < 3.4 order by k
> 2
> 3
select k from r where k >= 2.4 and k <= 3.5 order by k
> 3
select count(*) from r where k < 1e20 and k > -1e20
> 6
select count(*) from r where k < 'nan'::float8
> 6
select count(*) from r where k > 3000000000
> 0
select k from r where k in (4, 1, 1, null, 9) order by k desc
> 4
> 1
select k from r where k in (1.0, 2.5, 1e30)
> 1
select k from r where k = any ('{2,2,null,3}') order by k
> 2
> 3
select k from r where k between 1 and 3 or k between 2 and 4 or k = 2 order by k desc
> 4
> 3
> 2
> 1
select k from r where k > 3 and k < 2
select k from r where k > null
select k from r where a > 0 order by a desc nulls last, s
> 2147483647
> 1
> 2
select k from r where a < 40000 order by a nulls first, s desc
> -2147483648
> 2
> 1
> 2147483647
select k from r where a is null order by k
> 3
> 4
select k from r where (a, s) > (1, 'a') order by a, s
> 2
> 2147483647
select k from r where s is null order by k
> 3
> 4
select k from r where s like 'a%' order by s
> 1
> 2
select k from r where s like 'a\_%'
> 2
select k from r where s like 'a'
> 1
select k from r where s = repeat('x', 5000)
select k from r where s > repeat('a', 5000) order by s
> 2147483647
select k from r where d > timestamp '2024-01-01 12:00' order by d
> 2
> 4
> 2147483647
select k from r where d = timestamp '2024-01-01 12:00'
select k from r where f = 0.1
select k from r where f = 0
> 2
select k from r where f > 0.1 order by f
> 1
> 2147483647
> 4
select k from r where f < 1 order by f desc
> 1
> 2
> -2147483648
select k from r where c = 'a  ' order by k
> -2147483648
> 2147483647
select k from r where c > 'a' order by c
> 1
> 2
select k from r where c like 'a %' order by k
> -2147483648
> 1
> 2147483647
select min(f), max(f), min(s), max(a) from r
> -Infinity|NaN||32767

-- Around a change of clocks, local times are not in the order of their instants.
set time zone 'Europe/London'
select k from r where at >= timestamptz '2024-03-31 01:10+00' order by k
> -2147483648
> 1
> 2
> 4
> 2147483647
select k from r where at < timestamptz '2024-10-27 01:00+00' order by k
> -2147483648
> 2
> 4

-- A change does not meet its own results.
create table moving (k int primary key, v int)
create index on moving (v)
insert into moving select g, g from generate_series(1, 5) g
> (5)
update moving set v = v + 1 where v > 0
> (5)
update moving set k = k + 10 where k > 0
> (5)
insert into moving select k + 10, v from moving
> (5)
update moving set v = (select sum(v) from moving m where m.k <= moving.k)
> (10)
select sum(k), sum(v) from moving
> 180|200
