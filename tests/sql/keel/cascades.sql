-- A new key that the child's type rounds back to the old one leaves no orphan. PostgreSQL 15 leaves one.
create table p (id numeric primary key)
create table c (p int references p on update cascade)
insert into p values (1)
> (1)
insert into c values (1)
> (1)
update p set id = 1.2
> ERROR 23503 update or delete on table "p" violates foreign key constraint "c_p_fkey" on table "c" / Key (id)=(1) is still referenced from table "c".
select * from p, c
> 1|1
