-- A row that the snapshot still sees cannot be replaced: the table and its index would disagree.
create table t (id int primary key, name text unique)
insert into t values (1, 'a')
> (1)
begin isolation level repeatable read
select * from t
> 1|a
b: delete from t
> (1)
b: insert into t values (5, 'e'); delete from t
> (1)
> (1)
insert into t values (5, 'e')
> (1)
savepoint s
insert into t values (1, 'b')
> ERROR 40001 could not serialize access due to concurrent delete / The transaction might succeed if retried.
rollback to s
insert into t values (2, 'a')
> ERROR 40001 could not serialize access due to concurrent delete / The transaction might succeed if retried.
rollback

-- A transaction's own change of a definition never shows it an index younger than its snapshot.
create table u (id int primary key, v int)
insert into u values (1, 10)
> (1)
begin isolation level repeatable read
select * from u
> 1|10
b: create index on u (v)
alter table u add column w int
> ERROR 40001 could not serialize access due to concurrent update / The transaction might succeed if retried.
rollback

begin isolation level serializable
select * from u for update skip locked
> ERROR 0A000 SKIP LOCKED at serializable is not supported / Skipping rows is not serializable. Use read committed.
rollback

-- A name that the snapshot still shows cannot be taken anew.
create table renamed (id int)
begin isolation level repeatable read
select 1
> 1
b: alter table renamed rename to moved_on
create table renamed as select 'new' as z
> ERROR 40001 could not serialize access due to a concurrent change of a table's definition / The transaction might succeed if retried.
rollback

-- A snapshot's nulls keep their place after the transaction's own SET NOT NULL.
create table holes (id int primary key, v int)
create index on holes (v)
insert into holes values (1, 1), (2, null)
> (2)
begin isolation level repeatable read
select 1
> 1
b: delete from holes where id = 2
> (1)
alter table holes alter v set not null
select * from holes order by v nulls first limit 1
> 2|NULL
rollback

-- What a foreign key refused stays true at serializable.
create table parent (id int primary key)
create table child (parent int references parent)
begin isolation level serializable
savepoint s
insert into child values (9)
> ERROR 23503 insert or update on table "child" violates foreign key constraint "child_parent_fkey" / Key (parent)=(9) is not present in table "parent".
rollback to s
b& insert into parent values (9)
commit
b!
> (1)
insert into child values (9)
> (1)
set concurrency = optimistic
begin isolation level serializable
savepoint s
delete from parent
> ERROR 23503 update or delete on table "parent" violates foreign key constraint "child_parent_fkey" on table "child" / Key (id)=(9) is still referenced from table "child".
rollback to s
b: delete from child
> (1)
insert into parent values (10)
> (1)
commit
> ERROR 40001 could not serialize access due to read/write dependencies among transactions / The transaction might succeed if retried.
reset concurrency

-- A copy that waited for a table has what it waited for.
b: begin
b: lock table parent
b: insert into parent values (11)
> (1)
a& create table copied as select * from parent
b: commit
a!
select * from copied order by id
> 9
> 11
