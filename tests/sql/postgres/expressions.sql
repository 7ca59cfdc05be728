-- Three-valued logic, precedence, subqueries, and the types of parameters.
create table t (id int primary key, a int, s text)
insert into t values (1, 1, 'a%'), (2, null, 'Ab'), (3, 3, null)
> (3)

select null and false, null and true, null or true, null or false, not null::bool
> f|NULL|t|NULL|NULL
select 1 in (1, null), 2 in (1, null), 2 not in (1, null), null in (1, 2), 1 in (1.0, 2.5), '1' in (1, 2)
> t|NULL|NULL|NULL|t|t
select null is unknown, null::bool is not true, 1 is distinct from null, null is not distinct from null
> t|t|t|t
select (1, null) = (1, null), (1, null) = (2, null), (1, 2) < (1, 3), (1, null) < (2, 0), row(1, 2) <> row(1, 2)
> NULL|f|t|t|f
select (1, null) is null, (1, null) is not null, (null, null) is null, (1, 2) in ((1, 2), (3, 4))
> f|f|t|t
select 1 = any (array[]::int[]), null = all (array[]::int[]), 1 = any ('{1,2}'), 1 < all (array[2, null]), 1 = any (null::int[])
> f|t|t|NULL|NULL
select 'ab' like any (array['x', 'a%']), 'ab' like all (array['%b', 'x']), 'ab' not ilike 'A_', 'a%' like 'a#%' escape '#', 'ab' similar to '(a|b)+'
> t|f|f|t|t
select case when false then 1 / 0 else 2 end from t where a / 1 = 1 and false
select coalesce(null, 2, a / 0), nullif(1, 1), nullif(1, 2.5), greatest(1, null, 2.5), least('b', 'a') from t where id = 1
> 2|NULL|1|2.5|a
select case a when 1 then 'one' when null then 'never' else 'other' end from t order by id
> one
> other
> other

-- Precedence
select 2 + 3 * 4, -2 ^ 2, 2 ^ 3 ^ 2, - 2 * - 3, 7 - 2 - 1, 7 / 2 * 2, -7 % 3, - - 1, + - + 2
> 14|4|64|6|4|6|-1|1|-2
select not 1 = 2, not null is null, true or true and false, not true and false, 1 = 1 is true, 1 < 2 is not null
> t|f|t|f|t|t
select 1 is distinct from 2 and false, 1 is not distinct from 1 or true, 1 + 1 is distinct from 2
> f|t|f
select 1 between 0 and 2 and false, not 1 between 2 and 3, 1 + 1 between 1 + 1 and 2 * 1, 2 not between 1 and 3 or true
> f|t|t|t
select 'a' || 1 + 2, 'a' || 'b' like 'ab', 'a' || 'b' = 'ab', 2 * 3 || 'x', 'ab' like 'a' || '%'
> a3|t|t|6x|t
select 1 in (1) = true, true = 1 in (1), 'a' like 'a' = true, true = 'a' like 'a', true = 1 between 0 and 2
> t|t|t|t|t
select 1 | 2 & 4, 1 << 2 + 1, 5 # 1 | 2, ~ (1 + 1), 1 + @ -3, (|/ 16) + 9, - - 2 ^ 2, -2 ^ 3 ^ 2, 2 ^ -1
> 0|8|6|-3|4|13|4|64|0.5
select - 1::text::int, -2147483648, pg_typeof(-2147483648), pg_typeof(2147483648), 1 + a is null from t where id = 2
> -1|-2147483648|integer|bigint|t
select a isnull, a notnull from t where id = 2
> t|f
select 1 / (a - a) + null, 1 / (a - a) = 1 and 1 = 2, nullif(null, 1) * (1 / (a - a)) from t where id = 1
> NULL|f|NULL
select id from t where 1 / (a - a) between null and 2 or not (1 / (a - a) = 1 or null)
select 1 = any (select 1) and false, 1 = all (select 1) is true
> f|t
select interval '1' day * 2, interval '1 hour' + interval '2 hours', date '2024-01-31' + interval '1 month', - interval '1 day'
> 2 days|03:00:00|2024-02-29 00:00:00|-1 days
select timestamp '2024-01-01 12:00' at time zone 'UTC' at time zone 'Asia/Tokyo' + interval '1 hour'
> 2024-01-01 22:00:00

-- Functions with a syntax of their own
select substring('hello' from 2 for 2), substring('hello' for 2), substr('hello', 4), position('l' in 'hello'), overlay('hello' placing 'X' from 2)
> el|he|lo|3|hXllo
select trim('  a '), trim(leading 'x' from 'xax'), trim(both from ' a '), trim(trailing from ' a ') || '|', trim('xax', 'x')
> a|ax|a| a||a
select extract(year from date '2024-02-29'), extract('dow' from date '2024-02-29'), ceil(1.2), floor(-1.2), cast('12' as int), 'abc'::varchar(2), char 'ab'
> 2024|4|2|-2|12|ab|ab
select (date '2024-01-01', date '2024-02-01') overlaps (date '2024-01-31', date '2024-03-01'), (array[4, 5])[2], 'b' collate "C" > 'B'
> t|5|t

-- Subqueries
select id, a in (select a from t), a not in (select a from t where id > 1), a > all (select a from t where false) from t order by id
> 1|t|NULL|t
> 2|NULL|NULL|t
> 3|t|f|t
select id, a >= all (select a from t), a < any (select a from t), a <> any (select a from t where a = 1) from t order by id
> 1|f|t|f
> 2|NULL|NULL|NULL
> 3|NULL|NULL|t
select id from t where a not in (select a from t where id < 3)
select id, (id, a) in (select id, a from t), (id, a) not in (select 9, null::int) from t order by id
> 1|t|t
> 2|NULL|t
> 3|t|t
select (1, 1) = (select id, a from t where id = 1), array(select id from t order by id desc), (select a from t where false)
> t|{3,2,1}|NULL
select id from t x where exists (select 1 from t y where y.id > x.id and not exists (select 1 from t z where z.id = y.id + x.id)) order by 1
> 1
> 2
select (select a from t)
> ERROR 21000
select (select id, a from t)
> ERROR 42601
select 1 in (select id, a from t)
> ERROR 42601

-- Mistakes
select * from t where a
> ERROR 42804
select a + s from t
> ERROR 42883
select * from t where id = 'x' and false
> ERROR 22P02
select case when true then 1 else 'x'::text end
> ERROR 42804
select true::date
> ERROR 42846
select nothing(1)
> ERROR 42883
select (1, 2) = (1, 2, 3)
> ERROR 42601
select 1 / (a - 1) from t
> ERROR 22012

-- A plan is kept, and run again with other values.
prepare typed as select pg_typeof($1 + 1), $2 || 'x', coalesce($3, 1.5), $4 from t where id = $1 limit $5
execute typed(1, 'a', null, 'b', 1)
> integer|ax|1.5|b
> (1)
execute typed(2, null, 2, null, 1)
> integer|NULL|2|NULL
> (1)
execute typed(null, null, 2, null, 1)
> (0)
prepare cached(int) as with w as materialized (select $1 * 2 as x) select (select x from w), $1 + 1 in (select id from t), $1::text
execute cached(1)
> 2|t|1
> (1)
execute cached(5)
> 10|f|5
> (1)
