-- What the planner chooses, as EXPLAIN shows it.
create table customer (id int primary key, email text unique, city text)
create table purchase (id int primary key, customer int, total numeric, at timestamp)
create index purchase_customer on purchase (customer, at desc)
insert into customer select g, 'c' || g, 'city' || g % 10 from generate_series(1, 200) g
insert into purchase select g, g % 200 + 1, g, timestamp '2024-01-01' + g * interval '1 hour' from generate_series(1, 2000) g

-- Points, lists, ranges and prefixes
explain select city from customer where id = 7
explain select city from customer where id in (3, 1) and city <> 'x'
explain select city from customer where id between 1 and 5 or id > 190
explain select id from customer where email like 'c19%'
explain select id from purchase where customer = 7 and at > '2024-02-01'
explain select id from customer where city = 'city1'
explain select id from customer where 1 = 0
explain update customer set city = 'x' where id = 7
explain delete from purchase where total > 5

-- Indexes on expressions, and partial ones
create index by_city on customer (lower(city))
create index unpaid on purchase (at) where total is null
explain select id from customer where lower(city) = 'city1'
explain select id from purchase where total is null order by at limit 1
explain select id from purchase order by at limit 1

-- Order
explain select * from customer order by id desc limit 3
explain select * from purchase where customer = 7 order by at limit 1
explain select * from purchase order by total desc limit 3
explain select min(id), max(id) from purchase
explain select * from purchase p join customer c on c.id = p.customer order by p.id desc limit 5

-- Joins
explain select p.total from purchase p join customer c on c.id = p.customer where c.email = 'c7'
explain select c.city, sum(p.total) from purchase p join customer c on c.city = p.total::text group by 1
explain select * from purchase p left join customer c on c.id = p.customer where c.id = 7
explain select * from customer c where not exists (select 1 from purchase p where p.total = c.id)
explain select * from purchase where customer in (select id from customer where email = 'c7')
explain select (select max(at) from purchase where customer = c.id) from customer c where id < 3

-- Filters reach the tables beneath views, groups and unions.
create view spending as select customer, sum(total) as total from purchase group by customer
explain select * from spending where customer = 7 and total > 1
explain select * from (select id from customer union all select id from purchase) ids where id = 7
explain with one as (select id, upper(city) as city from customer) select * from one where id = 7
explain with twice as (select id from customer) select * from twice a, twice b where a.id < b.id
