-- Each sort and hash table here is several times its budget.
set work_mem = '64kB'
create table big (k int primary key, few int, many int, word text)
insert into big select g, g % 3, nullif(g * 7919 % 2003, 5), md5(g::text) from generate_series(1, 3000) g
> (3000)

select md5(string_agg(k::text, ',')) from (select k from big order by word desc) s
> c5e183ed012e4d65f315488e74c4d1af
select k from big order by word offset 2500 limit 2
> 345
> 1381
select count(*), sum(n * n), sum(total) from (select many, count(*) as n, max(k) as total from big group by many) s
> 2003|4994|4003997
select few, count(distinct word), count(distinct many) from big group by few order by few
> 0|1000|999
> 1|1000|1000
> 2|1000|999
select count(*) from (select distinct word from big) s
> 3000
select count(*), sum(a.k + b.k) from big a join big b on a.many = b.many and a.word <= b.word
> 3994|11985370
select count(*), count(a.word), count(b.word) from big a full join big b on a.many = b.many + 1000
> 5285|3783|3789
select count(*) from big a where exists (select 1 from big b where b.many = a.many and b.word > a.word)
> 996
select count(*) from big where word not in (select md5((k * 2)::text) from big)
> 1500
select count(*) from (select many from big except all select k from big) s
> 999
with w as (select * from big) select count(*), max(a.word) from w a join w b on a.k = b.many
> 2997|ffeed84c7cb1ae7bf4ec4bd78275bb98
> (1)

-- A key so common that its partition does not fit either.
select count(*), count(a.word), count(b.word) from (select * from big where k < 40) a full join big b on a.few = b.few and a.k * 100 = b.k
> 3009|39|3000
select count(*) from (select * from big where k < 40) a where exists (select 1 from big b where b.few = a.few and b.word < a.word and b.many < 9)
> 33
select count(*) from (select * from big where k < 40) a where not exists (select 1 from big b where b.few = a.few and b.word < a.word and b.many < 9)
> 6

-- An index build spills too.
set maintenance_work_mem = '1MB'
create table shuffled as select n, md5(n::text) as hash from generate_series(1, 25000) as n
create unique index on shuffled (hash)
select n from shuffled where hash > 'fff' order by hash
> 20940
> 24501
> 23001
> 21203
> 12673
