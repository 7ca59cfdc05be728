-- FOR UPDATE and FOR SHARE, and what a statement does about a row that changed while it waited.
create table job (id int primary key, state text, owner int)
create table worker (id int primary key, name text)
create view waiting as select id, upper(state) as shout from job where state = 'new'
insert into job values (1, 'new', 1), (2, 'new', 2), (3, 'new', 1), (4, 'new', null)
> (4)
insert into worker values (1, 'ann'), (2, 'bob')
> (2)

-- A queue: each takes the first row that nobody holds, and locks no other.
begin
select id from job order by id limit 1 for update skip locked
> 1
b: begin
b: update job set state = 'taken' where id in (select id from job where state = 'new' order by id limit 2 for update skip locked)
> (2)
c: select id from job order by id for update skip locked
> 4
c: select id from job where id = 1 for update nowait
> ERROR 55P03
c: select id from job where id = 4 for update nowait
> 4
c: select id from job where id = 1 for share skip locked
b: rollback
rollback

-- Shared locks admit each other.
begin
select id from job where id = 1 for share
> 1
b: select id from job where id = 1 for share nowait
> 1
b: select id from job where id < 2 for update nowait
> ERROR 55P03
rollback

-- OF names the tables to lock.
begin
select j.id from job j join worker w on w.id = j.owner where j.id = 1 for update of j
> 1
b: select name from worker where id = 1 for update nowait
> ann
b: select id from job where id = 1 for update nowait
> ERROR 55P03
rollback

-- The newest version must still qualify, and is what comes back.
begin
update job set state = 'done' where id = 1
> (1)
update job set owner = 2 where id = 2
> (1)
delete from job where id = 3
> (1)
b& select * from job where state = 'new' order by id limit 2 for update
commit
b!
> 2|new|2
> 4|new|NULL

begin
update job set state = 'done' where id = 4
> (1)
b& select * from waiting order by id for update
commit
b!
> 2|NEW

-- The partner of a join is not looked up again.
begin
update job set owner = 2 where id = 1
> (1)
b& select j.id, j.owner, w.name from job j left join worker w on w.id = j.owner where j.id = 1 for update of j
commit
b!
> 1|2|NULL

begin
update job set owner = 1 where id = 1
> (1)
b& update job set state = w.name from worker w where w.id = job.owner
commit
b!
> (1)

begin
update job set owner = 7 where id = 2
> (1)
b& delete from job where owner in (select id from worker) and id = 2
commit
b!
> (0)
select * from job order by id
> 1|done|1
> 2|bob|7
> 4|done|NULL

select count(*) from job for update
> ERROR 0A000
select distinct state from job for share
> ERROR 0A000
select * from job j left join worker w on w.id = j.owner for update
> ERROR 0A000
select id from job union select id from job for update
> ERROR 0A000
select * from job for update of worker
> ERROR 42P01

-- A row that moved is followed, even if another has taken its key since.
create table moving (id int primary key, name text, v int)
insert into moving values (1, 'a', 0)
> (1)
begin
update moving set id = 2 where id = 1
> (1)
insert into moving values (1, 'b', 0)
> (1)
b& update moving set v = v + 1 where name = 'a'
commit
b!
> (1)
select * from moving order by id
> 1|b|0
> 2|a|1

-- NOWAIT holds at serializable too.
begin
select id from moving where id = 1 for update
> 1
b: begin isolation level serializable
b: select id from moving order by id limit 1 for update nowait
> ERROR 55P03
b: rollback
rollback
