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
