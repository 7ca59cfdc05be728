create table t (k int primary key)

-- After an error only the ways out are accepted
begin
insert into t values (1)
> (1)
select 1 / 0
> ERROR 22012
select 1
> ERROR 25P02
savepoint s
> ERROR 25P02
commit
select count(*) from t
> 0
begin
selec
> ERROR 42601
select 1
> ERROR 25P02
rollback

-- Savepoints nest, and a name may be used twice
savepoint s
> ERROR 25P01
begin
insert into t values (1)
> (1)
savepoint s
insert into t values (2)
> (1)
savepoint inner_one
savepoint s
insert into t values (3), (3)
> ERROR 23505
rollback to s
release s
insert into t values (4)
> (1)
rollback to savepoint s
rollback to inner_one
> ERROR 3B001
rollback to s
insert into t values (5)
> (1)
commit
select * from t order by k
> 1
> 5

-- A query string is one transaction unless it says otherwise
select 1; insert into t values (6); select 1 / 0
> ERROR 22012
select 1; insert into t values (7); commit; insert into t values (8); select 1 / 0
> ERROR 22012
select 1; insert into t values (9); begin; insert into t values (10)
> 1
rollback
select 1; insert into t values (11); selec
> ERROR 42601
select * from t order by k
> 1
> 5
> 7

-- Modes
begin isolation level repeatable read, read only
show transaction_isolation
> repeatable read
rollback and chain
select current_setting('transaction_isolation'), current_setting('transaction_read_only')
> repeatable read|on
set transaction isolation level serializable
> ERROR 25001
rollback
begin read only
insert into t values (20)
> ERROR 25006
rollback
begin read only
create table u (a int)
> ERROR 25006
rollback
begin read only
select * from t for update
> ERROR 25006
rollback
set session characteristics as transaction isolation level serializable
show transaction_isolation
> serializable
reset default_transaction_isolation
commit and chain
> ERROR 25P01
lock table t
> ERROR 25P01

-- Settings follow their transaction
set lock_timeout = 2000
show lock_timeout
> 2s
begin; set lock_timeout = '1.5s'; show lock_timeout; rollback
> 1500ms
show lock_timeout
> 2s
begin; set local lock_timeout = '1min'; savepoint s; set lock_timeout = 5; rollback to s; show lock_timeout; commit
> 1min
show lock_timeout
> 2s
begin; set lock_timeout = 7; set local lock_timeout = 8; commit
show lock_timeout
> 7ms
reset all
show lock_timeout
> 0
set lock_timeout = 'soon'
> ERROR 22023
set nonsense = 1
> ERROR 42704
set server_version = '1'
> ERROR 55P02
select set_config('app.user', 'ann', false), current_setting('app.user'), current_setting('app.other', true)
> ann|ann|NULL
set time zone 'Asia/Kolkata'
select '2026-03-02 12:00+00'::timestamptz
> 2026-03-02 17:30:00+05:30
set datestyle = iso, dmy
select '01/02/2026'::date
> 2026-02-01
set statement_timeout = 20; select pg_sleep(30)
> ERROR 57014
set statement_timeout = '1min'
discard all
show statement_timeout
> 0

-- PREPARE
prepare add (int) as insert into t values ($1) returning k
prepare find as select * from t where k = $1
prepare find as select 1
> ERROR 42P05
execute add (30)
> 30
> (1)
execute find ('30')
> 30
> (1)
execute find
> ERROR 42601
alter table t add v int
execute find (30)
> ERROR 0A000
execute add (31)
> 31
> (1)
deallocate find
execute find (30)
> ERROR 26000

-- A cursor sees the data as it was
begin
declare c cursor for select k from t order by k
declare h cursor with hold for select k from t order by k
fetch 2 from c
> 1
> 5
delete from t where k > 1
> (4)
move c
> (1)
fetch all from c
> 30
> 31
fetch c
commit
fetch c
> ERROR 34000
fetch 2 h
> 1
> 5
close h
fetch h
> ERROR 34000

-- Two-phase commit
begin; insert into t values (40); prepare transaction 'first'
select gid from pg_prepared_xacts
> first
select count(*) from t where k = 40
> 0
begin; insert into t values (41); prepare transaction 'first'
> ERROR 42710
begin; commit prepared 'first'
> ERROR 25001
rollback
b: commit prepared 'first'
commit prepared 'first'
> ERROR 42704
begin; create table u (a int); prepare transaction 'second'
select * from u
> ERROR 42P01
rollback prepared 'second'
select k from t order by k
> 1
> 40
begin; select txid_status(txid_current()); commit
> in progress
select txid_status(4000000000)
> ERROR 22023
