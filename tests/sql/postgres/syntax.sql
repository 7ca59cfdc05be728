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
