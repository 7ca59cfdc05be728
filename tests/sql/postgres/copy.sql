create table t (id int primary key, name text, price numeric(5,2) default 9)
copy t from stdin
< 1	plain	1
< 2	\N	\N
< 3	tab\there\nand \\ \101\x42 é	3.456
< 4		4
> (4)
copy t (name, id) from stdin with (format csv, header)
< name,id
< "say ""hi"", twice",5
< "two
< lines",6
< "",7
< ,8
> (4)
copy t (id, name) from stdin with delimiter as ';' null as 'nil' csv quote '$' escape '!' force not null name
< 9;nil
< 10;$a;!$b$
> (2)
copy t (id, name) from stdin (format csv, header match, force_null (name))
< id,name
< 11,""
> (1)
copy t to stdout
> 1	plain	1.00
> 2	\N	\N
> 3	tab\there\nand \\ AB é	3.46
> 4		4.00
> 5	say "hi", twice	9.00
> 6	two\nlines	9.00
> 7		9.00
> 8	\N	9.00
> 9	nil	9.00
> 10	a;$b	9.00
> 11	\N	9.00
copy t (name, id) to stdout with csv header
> name,id
> plain,1
> ,2
> "tab	here
> and \ AB é",3
> "",4
> "say ""hi"", twice",5
> "two
> lines",6
> "",7
> ,8
> nil,9
> a;$b,10
> ,11
copy (select id, name from t where id in (1, 2) order by id) to stdout (format csv, force_quote *, null 'x', delimiter '|')
> "1"|"plain"
> "2"|x
copy (delete from t where id = 11 returning id) to stdout
> 11

-- A bad line takes back the whole statement
copy t from stdin
< 20	fine	1
< 21	short
> ERROR 22P04
copy t from stdin
< 20	long	1	1
> ERROR 22P04
copy t from stdin
< x	bad	1
> ERROR 22P02
copy t from stdin
< \N	null	1
> ERROR 23502
copy t from stdin
< 1	again	1
> ERROR 23505
copy t from stdin
< 20	\377	1
> ERROR 22021
copy t from stdin csv
< 20,"open,1
> ERROR 22P04
copy t (id, name) from stdin (format csv, header match)
< name,id
> ERROR 22P04
select count(*) from t
> 10

-- Constraints and indexes hold
create table u (id serial primary key, up int references u, n int check (n > 0) unique)
copy u (up, n) from stdin
< 2	1
< \N	2
< \.
> (2)
copy u (up, n) from stdin
< 99	3
> ERROR 23503
copy u (n) from stdin
< 0
> ERROR 23514
select id, up from u where n = 1
> 1|2
