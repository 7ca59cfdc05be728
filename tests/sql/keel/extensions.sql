create table t (k int primary key, v int)
insert into t values (1, 10), (2, 20)
> (2)

-- A snapshot reader waits for nothing, and keeps the table that it saw
b: begin isolation level repeatable read; select count(*) from t
> 2
begin; lock table t; alter table t add w int; truncate t
c: select * from t order by k
> 1|10
> 2|20
commit
b: select * from t order by k
> 1|10
> 2|20
b: update t set v = 0
> ERROR 40001 could not serialize access due to a concurrent change of a table's definition / The transaction might succeed if retried.
b: rollback
insert into t values (1, 10), (2, 20)
> (2)

-- Optimistic transactions take no read locks, and fail at COMMIT
set concurrency = optimistic
b: set concurrency = optimistic
begin isolation level serializable; select sum(v) from t
> 30
b: begin isolation level serializable; select sum(v) from t
> 30
update t set v = 0 where k = 1
> (1)
b: update t set v = 0 where k = 2
> (1)
commit
b: commit
> ERROR 40001 could not serialize access due to read/write dependencies among transactions / The transaction might succeed if retried.
b: select k, v from t order by k
> 1|0
> 2|20
b: begin isolation level serializable; set local concurrency = locking; select sum(v) from t
> 20
c& insert into t values (3, 30)
b: commit
c!
> (1)

-- defer_foreign_keys checks at COMMIT and runs no action
create table child (k int references t on delete cascade)
insert into child values (1)
> (1)
begin; set local defer_foreign_keys = on; delete from t where k = 1; insert into t values (1, 11); commit
select * from child
> 1
begin; set local defer_foreign_keys = on; delete from t where k = 1
commit
> ERROR 23503 update or delete on table "t" violates foreign key constraint "child_k_fkey" on table "child" / Key (k)=(1) is still referenced from table "child".

-- Two transactions want the same name
begin; create table u (a int)
b& create table u (b int)
commit
b!
> ERROR 42P07 relation "u" already exists

create view one as select 1 as n
create view two as select * from one
create or replace view one as select * from two
> ERROR 42P17 view "one" would read itself
vacuum (analyze) t (v), child
