-- Literals, comments and operators
select 'it''s', E'a\tb\\ \101\x42\u00e9\ud83d\ude00', $tag$a;'$$b$tag$, N'pad ' || '|', 'one'
  ' line'
> it's|a	b\ ABé😀|a;'$$b|pad||one line
select /* a /* nested */ ; */ 1<-1, 2*-3, 1!=2, .5e1, 1 operator(pg_catalog.+) 1, '7'::pg_catalog.int4 -- the end
> f|-6|t|5|2|7
select 1 isnull, null isnull as isnull, 1 notnull
> f|t|t
select E'\xff'
> ERROR 22021
select 'open
> ERROR 42601
select 1x
> ERROR 42601
select ""
> ERROR 42601
select $1
> ERROR 42P02
select 1;; select 2;
> 1
> 2

-- Names fold, are cut at 63 bytes, and may be other dialects' keywords
create table Mixed ("Mixed" int, ÉTÉ int, a123456789b123456789c123456789d123456789e123456789f123456789g123456789 int)
select column_name from information_schema.columns where table_name = 'mixed' order by ordinal_position
> Mixed
> ÉtÉ
> a123456789b123456789c123456789d123456789e123456789f123456789g12
create table sample (top int, interval interval, format text, start int, sort int, open bool, value int, view int, exclude int)
insert into sample (top, interval, format) values (1, interval '1 day', 'f')
> (1)
select top, interval, format, start, sort, open, value, view, exclude from sample settings order by interval
> 1|1 day|f|NULL|NULL|NULL|NULL|NULL|NULL
select interval + interval '1 hour', cast(output.interval as interval) from sample output where interval > '1 second'::interval
> 1 day 01:00:00|1 day
prepare span (interval, interval) as select $1 + $2
execute span ('1 day', '2 days')
> 3 days
> (1)
select top from sample for no key update
> 1
select top from sample for key share
> 1

-- A stored expression keeps the meaning that its literals had
set time zone 'Asia/Kolkata'
set datestyle = dmy
create table event (day date default '01/02/2026' check (day >= '01/02/2026'), at timestamptz default timestamptz '2026-03-02 12:00')
create view recent as select count(*) from event where at > '2026-03-02 11:00'
create unique index on event (at) where day > '02/02/2026'
set time zone 'UTC'
set datestyle = mdy
insert into event default values returning *
> 2026-02-01|2026-03-02 06:30:00+00
> (1)
insert into event values ('2026-01-15')
> ERROR 23514
select * from recent
> 1
insert into event values ('2026-03-01'), ('2026-03-02')
> ERROR 23505
insert into event values ('2026-03-01') on conflict (at) where day > '2026-02-02' do nothing
> (1)

-- A type's name as a function, operator classes, and older spellings.
select date(timestamp '2026-03-02 14:07'), text(12), int4('7'), float8(1), "timestamp"(date '2026-03-02')
> 2026-03-02|12|7|1|2026-03-02 00:00:00
select date(1)
> ERROR 42883
create table spelled (a int, b text, c int array, d text array[3], e national character varying(3))
create index on spelled ("a" "int4_ops" desc nulls last, b pg_catalog."text_pattern_ops")
copy spelled (a, c) from stdin using delimiters '|'
< 1|{2,3}
> (1)
select a, c[2], pg_typeof(d) from spelled
> 1|3|text[]
unlisten *
select pg_advisory_unlock_all()
alter table spelled add column national char(2)

-- Subqueries that start otherwise than with SELECT
create table pair (a int primary key, trim text, exists int)
insert into pair values (1, 'x', 5), (2, 'y', 6), (3, 'x', 7)
> (3)
create table single as select 2 as a
select (values (1)), ((select 1) limit 1), 1 + ((select 2) union (select 2)), (table single)
> 1|1|3|2
select column1 from (select (values (4))) named
> 4
select a from pair where a = any (values (1), (3)) and a <> all ((select 3) union (select 4))
> 1
select a from pair where a in ((select 1) union all (select 2) order by 1 desc limit 1)
> 2
select array_agg((select trim) order by a desc) from pair
> {x,y,x}
select string_agg((select trim), ',' order by a desc), substring((select 'abc') for 2) from pair
> x,y,x|ab
select pair.a, v.n from pair, (values (2)) v (n) where a = n
> 2|2
select * from ((values (1)) union (values (2))) both_rows order by 1
> 1
> 2
create view chosen as select a from pair where a = any (values (2))
alter table pair rename to couple
select * from chosen
> 2
alter table couple rename to pair

-- A subquery that is repeated as a key
select (select trim), count(*) from pair group by (select trim) order by (select trim)
> x|2
> y|1
select case when a in (select a from single) then 'in' else 'out' end, count(*) from pair
  group by case when a in (select a from single) then 'in' else 'out' end order by 1
> in|1
> out|2
select distinct (select trim) from pair order by (select trim) desc
> y
> x
select distinct on ((select trim)) a from pair order by (select trim), a desc
> 3
> 2
select (select trim) from pair group by (select a)
> ERROR 42803

-- Other spellings
select exists, trim, trim(trim) from pair partition where not exists (select 1 where exists = 5) order by 1
> 6|y|y
> 7|x|x
select trim from pair group by all trim order by 1
> x
> y
select trim from pair group by distinct trim order by 1 for read only
> x
> y
select a from pair order by a offset (1) rows fetch first (1 + 0) rows only
> 2
create view first_two as select a from pair order by a fetch first (2) rows only
select * from first_two
> 1
> 2
select pair.a from pair, single, generate_series(1, 1) where pair.a = single.a for update of pair, single
> 2
begin; select a from single for share
> 2
b: select 1 from pair, single for update of single, pair nowait
> ERROR 55P03
b: select 1 from pair, single for update of single, pair skip locked
commit
select - - 2147483648, pg_typeof(- (- 2147483648)), pg_typeof(- - - 2147483648), - - 1.50
> 2147483648|bigint|integer|1.50
select (date '2026-01-01', interval '2 days') overlaps (date '2026-01-02', date '2026-01-05'),
  (timestamp '2026-01-01', interval '1 day') overlaps (timestamp '2026-01-02', interval '1 day'),
  (time '10:00', time '11:00') overlaps (time '12:00', interval '-90 minutes')
> t|f|t
set time zone interval '-03:30' hour to minute; select '2026-03-02 12:00+00'::timestamptz
> 2026-03-02 08:30:00-03:30
set time zone interval '+00:00' hour to minute; show timezone
> <+00>-00
reset timezone
