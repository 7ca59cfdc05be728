create table parent (id int primary key, code int unique, note text)
create table child (id int primary key, parent int references parent)
insert into parent values (1, 1), (2, 2), (3, 3)
> (3)

-- A second writer of a unique value waits for the first one's outcome
begin; insert into parent values (4, 4)
b& insert into parent values (5, 4)
rollback
b!
> (1)
begin; insert into parent values (6, 6)
b& insert into parent values (7, 6)
commit
b!
> ERROR 23505
begin; insert into parent values (8, 8, 'first')
b& insert into parent values (9, 8, 'second') on conflict (code) do update set note = parent.note || excluded.note returning *
commit
b!
> 8|8|firstsecond
> (1)
b: begin isolation level repeatable read; select 1
> 1
insert into parent values (9, 9)
> (1)
b: insert into parent values (9, 9) on conflict do nothing
> ERROR 40001
b: rollback

-- A child does not wait for an update of its parent, but does for a delete, and the other way round
begin; update parent set note = 'busy' where id = 1
b: insert into child values (1, 1)
> (1)
commit
begin; delete from parent where id = 2
b& insert into child values (2, 2)
commit
b!
> ERROR 23503
begin; insert into child values (3, 3)
b& delete from parent where id = 3
commit
b!
> ERROR 23503
begin; delete from child where id = 3
b& delete from parent where id = 3
commit
b!
> (1)
b: begin isolation level repeatable read; select count(*) from child
> 1
insert into child values (5, 5)
> (1)
b: delete from parent where id = 5
> ERROR 23503
b: rollback

-- An update follows a row whose key has changed meanwhile
begin; update parent set id = 60 where id = 6
b& update parent set note = 'found' where code = 6 returning id
commit
b!
> 60
> (1)

-- An error frees the transaction's locks at once
begin; update parent set note = 'failing' where id = 1
b& update parent set note = 'next' where id = 1
select 1 / 0
> ERROR 22012
b!
> (1)
rollback

-- A writer that waited for a table sees what was done to it
b: prepare add as insert into child values ($1, null)
b: execute add (10)
> (1)
begin; alter table child add stamp int default 5; create unique index on child (stamp, id)
b& execute add (11)
commit
b!
> (1)
select id from child where stamp = 5 order by id
> 1
> 5
> 10
> 11
begin; truncate child
b& execute add (12)
commit
b!
> (1)
begin; lock table child in share mode; insert into child values (13)
b: begin; lock table child in row exclusive mode nowait
> ERROR 55P03
b: rollback
b: set lock_timeout = 20
b: delete from child
> ERROR 55P03
b: reset lock_timeout
b& update child set stamp = 6
commit
b!
> (2)
begin; drop table child
b& execute add (14)
commit
b!
> ERROR 42P01

-- A new foreign key waits for the parent's writers
create table late (id int)
insert into late values (9)
> (1)
begin; delete from parent where id = 9
b& alter table late add foreign key (id) references parent
commit
b!
> ERROR 23503

-- Definitions of different objects do not wait for each other
begin; create table one (a serial)
b: create table two (a serial)
select count(*) from two
> 0
commit
begin; create view v as select * from two
b& drop table two
commit
b!
> ERROR 2BP01

-- An index built late in a repeatable read transaction shows nothing newer than its snapshot
begin isolation level repeatable read; select count(*) from one
> 0
b: update late set id = 10
> (1)
create index on late (id)
select id from late where id = 9
> 9
select id from late where id = 10
commit
