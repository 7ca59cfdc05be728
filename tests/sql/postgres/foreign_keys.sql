create table parent (id int primary key, code text unique, note text)
create table child (id int primary key, parent bigint references parent, code varchar(9) references parent (code))
insert into parent values (1, 'a'), (2, 'b'), (3, 'c')
> (3)
insert into child values (1, 1, null), (2, null, 'b')
> (2)
insert into child values (3, 9, null)
> ERROR 23503
update child set code = 'z'
> ERROR 23503
delete from parent where id = 1
> ERROR 23503
update parent set code = 'z' where id = 2
> ERROR 23503
update parent set id = 20, note = 'moved' where id = 2
> (1)
update parent set id = id, code = code
> (3)
delete from parent where id = 3
> (1)
truncate parent
> ERROR 0A000
drop table parent
> ERROR 2BP01
alter table parent drop constraint parent_code_key
> ERROR 2BP01
create table bad (n text references parent (note))
> ERROR 42830
create table bad (n text references parent)
> ERROR 42804
create table bad (a int, b int, foreign key (a, b) references parent)
> ERROR 42830
truncate parent cascade
select count(*) from child
> 0
drop table parent cascade
insert into child values (3, 9, 'z')
> (1)

-- Checks wait for the end of the statement
create table tree (id int primary key, up int references tree on update cascade on delete cascade)
insert into tree values (3, 2), (2, 1), (1, null), (4, 4)
> (4)
update tree set id = id + 10
> (4)
select * from tree order by id
> 11|NULL
> 12|11
> 13|12
> 14|14
delete from tree where id = 11
> (1)
select * from tree
> 14|14
create table chain (id int primary key, up int references chain)
insert into chain select n, nullif(n - 1, 0) from generate_series(1, 50) n
> (50)
delete from chain where id < 50
> ERROR 23503
delete from chain
> (50)

-- Actions, on a key whose columns are declared in another order
create table p (a int, b text, primary key (a, b))
create table cascades (y text, x int, n int, primary key (x, y, n), foreign key (y, x) references p (b, a) on update cascade on delete cascade)
create table nulls (x int, y text, foreign key (x, y) references p match full on update set null on delete set null)
create table defaults (x int default 0, y text default 'none', foreign key (x, y) references p on delete set default on update cascade)
create index on defaults (y)
create table restricts (x int, y text, foreign key (x, y) references p on delete restrict)
insert into p values (0, 'none'), (2, 'k'), (3, 'k'), (9, 'r')
> (4)
insert into cascades values ('k', 2, 1), ('k', 2, 2), ('k', 3, 3)
> (3)
insert into nulls values (2, 'k'), (null, null)
> (2)
insert into nulls values (2, null)
> ERROR 23503
insert into defaults values (3, 'k'), (2, null)
> (2)
insert into restricts values (9, 'r')
> (1)
update p set a = a - 1 where b = 'k'
> (2)
select * from cascades order by n
> k|1|1
> k|1|2
> k|2|3
select * from nulls
> NULL|NULL
> NULL|NULL
delete from p where a = 2
> (1)
select * from cascades order by n
> k|1|1
> k|1|2
select * from defaults order by x
> 0|none
> 2|NULL
delete from p where a = 0
> ERROR 23503
delete from p where a = 9
> ERROR 23503

-- Existing rows
create table late (x int)
insert into late values (14), (99)
> (2)
alter table late add foreign key (x) references tree
> ERROR 23503
alter table late add constraint later foreign key (x) references tree not valid
insert into late values (98)
> ERROR 23503
alter table late validate constraint later
> ERROR 23503
delete from late where x = 99
> (1)
alter table late validate constraint later

-- Deferred checks
create table d (x int constraint d_tree references tree deferrable initially deferred)
begin; insert into d values (7); insert into tree values (7, null); commit
begin; insert into d values (8); delete from d where x = 8; commit
begin; insert into d values (8)
commit
> ERROR 23503
insert into d values (8)
> ERROR 23503
begin; delete from tree where id = 7; insert into tree values (7, null); commit
begin; insert into d values (8)
set constraints d_tree immediate
> ERROR 23503
rollback
begin; savepoint s; insert into d values (8); rollback to s; commit
select * from d
> 7
