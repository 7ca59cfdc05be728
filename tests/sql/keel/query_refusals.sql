-- Queries outside Keel's SQL are refused by name, and mistakes get a hint.
create table t (id int primary key, amount int)
create table bag (x int)

select amuont from t
> ERROR 42703 column "amuont" does not exist / Perhaps you meant to reference the column "t.amount".
select t.id from t renamed
> ERROR 42P01 invalid reference to FROM-clause entry for table "t" / Perhaps you meant to reference the table alias "renamed".
select sum(amount) over () from t
> ERROR 0A000 a window function (OVER) is not supported
select id from t window w as ()
> ERROR 0A000 WINDOW is not supported
with recursive r as (select 1) select * from r
> ERROR 0A000 WITH RECURSIVE is not supported
with gone as (delete from t returning id) select * from gone
> ERROR 0A000 a data-modifying statement within WITH or a subquery is not supported
select id from t group by rollup (id)
> ERROR 0A000 ROLLUP is not supported
select id from t group by grouping sets ((id), ())
> ERROR 0A000 GROUPING SETS is not supported
select percentile_cont(0.5) within group (order by id) from t
> ERROR 0A000 WITHIN GROUP is not supported
select * from t tablesample system (10)
> ERROR 0A000 TABLESAMPLE is not supported
select id from t order by id using <
> ERROR 0A000 ORDER BY with USING is not supported
select t from t
> ERROR 0A000 a reference to the whole row of "t" is not supported
select xmin from t
> ERROR 0A000 the system column "xmin" is not supported
select (1, 2)
> ERROR 0A000 a row value outside a comparison is not supported
select 'a' collate "de_DE"
> ERROR 0A000 the collation "de_DE" is not supported / Text is ordered by code point.
select (array[1, 2])[1:2]
> ERROR 0A000 an array slice is not supported
select b'101'
> ERROR 0A000 a bit string is not supported
select ~ 1 + 1
> ERROR 0A000 the prefix operator ~ before + without parentheses is not supported
select 2 ^ -1 ^ 2
> ERROR 0A000 the prefix operator - before ^ without parentheses is not supported
select lower(value => 'A')
> ERROR 0A000 a named argument is not supported
select * from (select id from t limit 1) s for update
> ERROR 0A000 FOR UPDATE cannot be applied to a subquery with its own LIMIT or locking clause

-- A table without a primary key numbers its rows.
insert into bag values (7), (7), (8)
> (3)
delete from bag where ctid not in (select min(ctid) from bag group by x)
> (1)
select x from bag where ctid = (select max(ctid) from bag)
> 8
select count(*) from bag
> 2
select ctid from t
> ERROR 0A000 the system column "ctid" is not supported

-- What the parser cannot read is named too.
select 'ab' ~ 'a' || 'b'
> ERROR 0A000 the operator ~ before || without parentheses is not supported
select make_interval(hours := 2)
> ERROR 0A000 a named argument is not supported
select concat(variadic array['a', 'b'])
> ERROR 0A000 VARIADIC is not supported
select substring('abc' similar 'a#"b#"c' escape '#')
> ERROR 0A000 SUBSTRING with SIMILAR is not supported
select * from rows from (generate_series(1, 2))
> ERROR 0A000 ROWS FROM is not supported
select sum(x) over (order by x rows 1 preceding exclude ties) from bag
> ERROR 0A000 a window function is not supported
with recursive r (n) as (select 1) cycle n set z using p select * from r
> ERROR 0A000 WITH RECURSIVE is not supported
select xmlelement(name a)
> ERROR 0A000 XML is not supported
select collation for ('a'::text)
> ERROR 0A000 COLLATION FOR is not supported
select * from bag a left join bag b cross join bag c on true
> ERROR 0A000 a cross or natural join within another join, without parentheses, is not supported
select * from bag a cross join bag b on true
> ERROR 42601 syntax error at or near "on"
