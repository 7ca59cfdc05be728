-- Cascades that build on each other keep their order.
create table person (id int primary key)
create table pair (a int references person on update cascade, b int references person on update cascade, primary key (a, b))
create table letter (a int, b int, foreign key (a, b) references pair on update cascade)
insert into person values (1), (2)
> (2)
insert into pair values (1, 2)
> (1)
insert into letter values (1, 2)
> (1)
update person set id = id + 10
> (2)
select * from letter
> 11|12

-- A check that had to wait for the parent does not block its update afterwards.
create table parent (id int primary key, v int)
create table child (parent int references parent deferrable initially immediate, x int)
insert into parent values (1, 0)
> (1)
begin
delete from parent
> (1)
b: begin
b& insert into child values (1, 0)
rollback
b!
> (1)
set lock_timeout = '5s'
update parent set v = 1
> (1)
b: commit

-- Checks that have been made do not keep another column from changing its type.
begin
set constraints all deferred
insert into child values (2, 0)
> (1)
insert into parent values (2, 0)
> (1)
set constraints all immediate
alter table child alter x type bigint
commit
select count(*) from child
> 2
