-- What the planner chooses, as EXPLAIN shows it.
create table customer (id int primary key, email text unique, city text)
create table purchase (id int primary key, customer int, total numeric, at timestamp)
create index purchase_customer on purchase (customer, at desc)
insert into customer select g, 'c' || g, 'city' || g % 10 from generate_series(1, 200) g
> (200)
insert into purchase select g, g % 200 + 1, g, timestamp '2024-01-01' + g * interval '1 hour' from generate_series(1, 2000) g
> (2000)

-- Points, lists, ranges and prefixes
explain select city from customer where id = 7
> Index Scan using customer_pkey on customer
>   Index Cond: (id = 7)
explain select city from customer where id in (3, 1) and city <> 'x'
> Index Scan using customer_pkey on customer
>   Index Cond: (id IN (1, 3))
>   Filter: (city <> 'x')
explain select city from customer where id between 1 and 5 or id > 190
> Index Scan using customer_pkey on customer
>   Index Cond: ((id >= 1) AND (id <= 5)) OR (id > 190)
>   Filter: (((id >= 1) AND (id <= 5)) OR (id > 190))
explain select id from customer where email like 'c19%'
> Index Scan using customer_email_key on customer
>   Index Cond: (email ~~ 'c19%')
>   Filter: (email ~~ 'c19%')
explain select id from purchase where customer = 7 and at > '2024-02-01'
> Index Scan using purchase_customer on purchase
>   Index Cond: ((customer = 7) AND (at > '2024-02-01'::timestamp without time zone))
explain select id from customer where city = 'city1'
> Seq Scan on customer
>   Filter: (city = 'city1')
explain select id from customer where 1 = 0
> Limit
>   ->  Seq Scan on customer
explain update customer set city = 'x' where id = 7
> Update on customer
>   ->  Locking Index Scan using customer_pkey on customer
>         Index Cond: (id = 7)
explain delete from purchase where total > 5
> Delete on purchase
>   ->  LockRows
>         ->  Seq Scan on purchase
>               Filter: (total > 5)

-- Indexes on expressions, and partial ones
create index by_city on customer (lower(city))
create index unpaid on purchase (at) where total is null
explain select id from customer where lower(city) = 'city1'
> Index Scan using by_city on customer
>   Index Cond: (lower(city) = 'city1')
explain select id from purchase where total is null order by at limit 1
> Limit
>   ->  Index Scan using unpaid on purchase
>         Filter: (total IS NULL)
explain select id from purchase order by at limit 1
> Limit
>   ->  Top-N Sort
>         Sort Key: at
>         ->  Seq Scan on purchase

-- Order
explain select * from customer order by id desc limit 3
> Limit
>   ->  Index Scan Backward using customer_pkey on customer
explain select * from purchase where customer = 7 order by at limit 1
> Limit
>   ->  Index Scan Backward using purchase_customer on purchase
>         Index Cond: (customer = 7)
explain select * from purchase order by total desc limit 3
> Limit
>   ->  Top-N Sort
>         Sort Key: total DESC
>         ->  Seq Scan on purchase
explain select min(id), max(id) from purchase
> Block Nested Loop Join
>   ->  Aggregate
>         ->  Limit
>               ->  Index Scan using purchase_pkey on purchase
>                     Filter: (purchase.id IS NOT NULL)
>   ->  Aggregate
>         ->  Limit
>               ->  Index Scan Backward using purchase_pkey on purchase
>                     Filter: (purchase.id IS NOT NULL)
explain select * from purchase p join customer c on c.id = p.customer order by p.id desc limit 5
> Limit
>   ->  Nested Loop
>         ->  Index Scan Backward using purchase_pkey on purchase p
>         ->  Index Scan using customer_pkey on customer c
>               Index Cond: (id = p.customer)

-- Joins
explain select p.total from purchase p join customer c on c.id = p.customer where c.email = 'c7'
> Nested Loop
>   ->  Index Scan using customer_email_key on customer c
>         Index Cond: (email = 'c7')
>   ->  Index Scan using purchase_customer on purchase p
>         Index Cond: (customer = c.id)
explain select c.city, sum(p.total) from purchase p join customer c on c.city = p.total::text group by 1
> HashAggregate
>   Group Key: c.city
>   ->  Hash Join
>         Hash Cond: (p.total::text = c.city)
>         ->  Seq Scan on purchase p
>         ->  Seq Scan on customer c
explain select * from purchase p left join customer c on c.id = p.customer where c.id = 7
> Nested Loop
>   ->  Index Scan using customer_pkey on customer c
>         Index Cond: (id = 7)
>   ->  Index Scan using purchase_customer on purchase p
>         Index Cond: (customer = c.id)
explain select * from customer c where not exists (select 1 from purchase p where p.total = c.id)
> Hash Anti Join
>   Hash Cond: (c.id::numeric = p.total)
>   ->  Seq Scan on customer c
>   ->  Seq Scan on purchase p
explain select * from purchase where customer in (select id from customer where email = 'c7')
> Nested Loop
>   ->  HashAggregate
>         Group Key: customer.id
>         ->  Index Scan using customer_email_key on customer
>               Index Cond: (email = 'c7')
>   ->  Index Scan using purchase_customer on purchase
>         Index Cond: (customer = customer.id)
explain select (select max(at) from purchase where customer = c.id) from customer c where id < 3
> Index Scan using customer_pkey on customer c
>   Index Cond: (id < 3)
>   SubPlan 1
>     ->  Aggregate
>           ->  Limit
>                 ->  Index Scan using purchase_customer on purchase
>                       Index Cond: (customer = c.id)
>                       Filter: (purchase.at IS NOT NULL)

-- Filters reach the tables beneath views, groups and unions.
create view spending as select customer, sum(total) as total from purchase group by customer
explain select * from spending where customer = 7 and total > 1
> HashAggregate
>   Group Key: customer
>   Filter: (sum(total) > 1)
>   ->  Index Scan using purchase_customer on purchase
>         Index Cond: (customer = 7)
explain select * from (select id from customer union all select id from purchase) ids where id = 7
> Append
>   ->  Index Scan using customer_pkey on customer
>         Index Cond: (id = 7)
>   ->  Index Scan using purchase_pkey on purchase
>         Index Cond: (id = 7)
explain with one as (select id, upper(city) as city from customer) select * from one where id = 7
> Index Scan using customer_pkey on customer
>   Index Cond: (id = 7)
explain with twice as (select id from customer) select * from twice a, twice b where a.id < b.id
> Block Nested Loop Join
>   Join Filter: (a.id < b.id)
>   ->  CTE Scan on twice
>   ->  CTE Scan on twice
>   CTE twice
>     ->  Seq Scan on customer

-- A range of the primary key is narrower than one value of another index, which is narrower than its range.
create table ticket (id int primary key, state text, day date)
create index on ticket (state)
create index on ticket (day)
explain select * from ticket where state = 'done' and id between 5 and 10
> Index Scan using ticket_pkey on ticket
>   Index Cond: ((id >= 5) AND (id <= 10))
>   Filter: (state = 'done')
explain select * from ticket where state = 'done' and day between '2026-01-01' and '2026-02-01'
> Index Scan using ticket_state_idx on ticket
>   Index Cond: (state = 'done')
>   Filter: ((day >= '2026-01-01'::date) AND (day <= '2026-02-01'::date))
