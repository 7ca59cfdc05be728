-- INSERT: column lists, defaults, casts
create table t (id int primary key, name varchar(5) not null default 'none', price numeric(6,2) check (price >= 0), made date)
insert into t values (1, 'one', 1.005, '2026-03-02'), (2, default, 2, null)
> (2)
insert into t (price, id) values (3, 3) returning *, price * 2 as twice
> 3|none|3.00|NULL|6.00
> (1)
insert into t values (4)
> (1)
insert into t default values
> ERROR 23502
insert into t (id, name) values (5, 'too long')
> ERROR 22001
insert into t (id, name) values (5, null)
> ERROR 23502
insert into t (id, price) values (5, -1)
> ERROR 23514
insert into t (id, price) values (5, 10000)
> ERROR 22003
insert into t (id) values (5), (1)
> ERROR 23505
insert into t (id, id) values (5, 5)
> ERROR 42701
insert into t (id, nope) values (5, 5)
> ERROR 42703
insert into t (id, name) values (5)
> ERROR 42601
insert into t (id) values (5, 5)
> ERROR 42601
insert into t (id) values (true)
> ERROR 42804
insert into t (id, name) select id + 10, name from t
> (4)
insert into t (select id + 100 from t where id < 3)
> (2)
with source as (select 50 as n) insert into t (id) select n from source returning id
> 50
> (1)
select * from t order by id
> 1|one|1.01|2026-03-02
> 2|none|2.00|NULL
> 3|none|3.00|NULL
> 4|none|NULL|NULL
> 11|one|NULL|NULL
> 12|none|NULL|NULL
> 13|none|NULL|NULL
> 14|none|NULL|NULL
> 50|none|NULL|NULL
> 101|none|NULL|NULL
> 102|none|NULL|NULL

-- UPDATE and DELETE
update t set id = id + 1000 where id > 10
> (7)
update t set price = price + 1, name = upper(name) where id < 3 returning id, name, price
> 1|ONE|2.01
> 2|NONE|3.00
> (2)
update t set (name, price) = ('pair', 9) where id = 3 returning t.*
> 3|pair|9.00|NULL
> (1)
update t as x set (name, price) = (select 'sub', max(price) from t where t.id < x.id) where x.id = 4 returning name, price
> sub|9.00
> (1)
update t set name = default where id = 1 returning name
> none
> (1)
update t set price = -1
> ERROR 23514
update t set name = null where id = 1
> ERROR 23502
update t set id = 2 where id = 1
> ERROR 23505
update t set price = 1, price = 2
> ERROR 42601
update t set t.price = 1
> ERROR 42703
update t set price = 0 where false
> (0)
create table raise (id int, amount int)
insert into raise values (1, 10), (2, 20), (2, 20)
> (3)
update t set price = price + amount from raise where raise.id = t.id
> (2)
delete from t using raise where raise.id = t.id and amount = 10 returning t.id, amount
> 1|10
> (1)
delete from t where id > 1000
> (7)
select * from t order by id
> 2|NONE|23.00|NULL
> 3|pair|9.00|NULL
> 4|sub|9.00|NULL
delete from raise
> (3)
select count(*) from raise
> 0

-- Secondary indexes follow their rows
create table person (id int primary key, email text unique, city text, age int, note text)
create index on person (city, age desc)
insert into person values (1, 'a@x', 'Oslo', 30), (2, null, 'Oslo', 40), (3, null, 'Rome', null)
> (3)
insert into person values (4, 'a@x')
> ERROR 23505
update person set email = 'a@x' where id = 2
> ERROR 23505
update person set id = id + 10, city = 'Bern' where id = 1
> (1)
select id from person where email = 'a@x'
> 11
select id from person where city = 'Oslo'
> 2
update person set note = repeat('long ', 10000) where id = 11
> (1)
update person set age = 31 where id = 11
> (1)
update person set id = 12 where id = 11
> (1)
select id, age, length(note) from person where city = 'Bern'
> 12|31|50000
delete from person where email = 'a@x'
> (1)
insert into person values (5, 'a@x')
> (1)
create unique index lower_email on person (lower(email))
insert into person values (6, 'A@X')
> ERROR 23505
create unique index one_elder on person (city) where age > 35
insert into person values (7, null, 'Oslo', 20)
> (1)
update person set age = 50 where id = 7
> ERROR 23505
create table lone (a int, b int, unique nulls not distinct (a, b))
insert into lone values (1, null)
> (1)
insert into lone values (1, null)
> ERROR 23505

-- ON CONFLICT
create table stock (item text primary key, code int unique, amount int)
insert into stock values ('nut', 1, 10), ('bolt', 2, 20)
> (2)
insert into stock values ('nut', 3, 0), ('cog', 2, 0), ('pin', 4, 0), ('pin', 5, 0) on conflict do nothing returning item
> pin
> (1)
insert into stock values ('cog', 2, 0) on conflict (item) do nothing
> ERROR 23505
insert into stock values ('nut', 9, 5), ('axle', 6, 1) on conflict (item) do update set amount = stock.amount + excluded.amount returning *
> nut|1|15
> axle|6|1
> (2)
insert into stock as s values ('screw', 2, 7) on conflict (code) do update set item = excluded.item where s.amount > 0 returning *
> screw|2|20
> (1)
insert into stock values ('nut', 1, 0) on conflict on constraint stock_pkey do update set amount = 0 where excluded.amount > 0
> (0)
insert into stock values ('nut', 1, 1), ('nut', 1, 2) on conflict (item) do update set amount = excluded.amount
> ERROR 21000
insert into stock values ('new', 70, 1), ('new', 71, 2) on conflict (item) do update set amount = excluded.amount
> ERROR 21000
insert into stock values ('nut', 1, 1) on conflict (item) do update set code = 2
> ERROR 23505
insert into stock values ('nut', 1, 1) on conflict (amount) do nothing
> ERROR 42P10
insert into stock values ('nut', 1, 1) on conflict do update set amount = 1
> ERROR 42601
insert into stock select 'nut', 1, 1 on conflict do nothing
> (0)
insert into stock values ('nut') on conflict (item) do update set amount = amount + 1
> ERROR 42702
select * from stock order by item
> axle|6|1
> nut|1|15
> pin|4|0
> screw|2|20
insert into person values (8, 'A@x') on conflict (lower(email)) do update set age = 1 returning id, age
> 5|1
> (1)
insert into person values (8, null, 'Oslo', 60) on conflict (city) where age > 35 do nothing
> (0)
insert into person values (8, null, 'Oslo', 60) on conflict (city) do nothing
> ERROR 42P10

-- A NULL conflicts with nothing, so what is in the way is the primary key.
create table nullable_arbiter (id int primary key, u int unique, v text)
insert into nullable_arbiter values (1, null, 'old')
> (1)
insert into nullable_arbiter values (1, null, 'new') on conflict (u) do update set v = excluded.v
> ERROR 23505
insert into nullable_arbiter values (1, null, 'new') on conflict (u) do nothing
> ERROR 23505
select v from nullable_arbiter
> old
