-- Text
select length('事务é'), octet_length('事务é'), upper('straße é'), lower('ÉA'), initcap('o''neil mc-DONALD 1st'), reverse('aé事'), 'a' < 'B'
> 3|8|STRAßE É|éa|O'Neil Mc-Donald 1st|事éa|f
select 'a' || 1, 1.50 || 'b', 'x' || true, 'a' || null, concat('a', null, 1, true), concat_ws('-', 'a', null, 2), 'd' || date '2026-01-31'
> a1|1.50b|xtrue|NULL|a1t|a-2|d2026-01-31
select 1 || 2
> ERROR 42883
select length(1)
> ERROR 42883
select substr('héllo', 2, 3), substr('hello', -1, 4), substr('hello', 9), substring('hello' from 2), substring('hello' for 2), substr('hello', -5, 2)
> éll|he||ello|he|
select substr('hello', 1, -1)
> ERROR 22011
select left('héllo', 2), left('hello', -2), right('héllo', 4), right('hello', -2), right('hi', 9), position('l' in 'héllo'), strpos('a', '')
> hé|hel|éllo|llo|hi|3|1
select trim('  a  '), trim(leading 'xy' from 'xyaxy'), rtrim('a..', '.'), lpad('é', 4, 'ab'), rpad('hello', 2), lpad('a', -1), lpad('a', 3, '')
> a|axy|a|abaé|he||a
select replace('aXbX', 'X', '--'), replace('a', '', 'b'), translate('abcd', 'abc', 'xy'), repeat('ab', 2), repeat('a', -1), overlay('abcdef' placing 'XY' from 2 for 3)
> a--b--|a|xyd|abab||aXYef
select split_part('a,b,c', ',', 2), split_part('a,b,c', ',', -1), split_part('a', ',', 3), starts_with('abc', 'ab'), ascii('é'), chr(20107), to_hex(-1)
> b|c||t|233|事|ffffffff
select chr(0)
> ERROR 54000
select repeat('ab', 2000000000)
> ERROR 54000
select format('%s|%5s|%-3s|%I|%L|%L|%%|%1$s', 1, 'a', 'b', 'Order', 'it''s', null), quote_ident('select'), quote_literal(E'a\\b'), quote_nullable(null)
> 1|    a|b  |"Order"|'it''s'|NULL|%|1|"select"|E'a\\b'|NULL
select format('%s')
> ERROR 22023
select num_nulls(1, null), num_nonnulls(1, null), md5('keel'), length(gen_random_uuid()::text)
> 1|1|605be5befe7c9c3afe88a1ee662fe040|36
-- Lengths and padding
select 'ab'::char(4), length('ab'::char(4)), octet_length('ab'::char(4)), 'ab'::char(4) || 'c', concat('ab'::char(4), 'c'), 'abcdef'::varchar(3), 'abc'::char
> ab  |2|4|abc|ab  c|abc|a
select 'a '::char(3) = 'a', 'a '::char(3) = 'a '::text, 'a '::char(3) = 'a '::varchar, 'a'::char(3) like 'a', 'a'::char(3) like 'a%', max('a'::char(2))
> t|f|t|f|t|a
create table s (c char(3), v varchar(3))
insert into s values ('é', 'abc   ')
> (1)
select c, v, length(v) from s
> é  |abc|3
insert into s (v) values ('abcd')
> ERROR 22001
insert into s (c) values (1234)
> ERROR 22001
-- LIKE
select 'abc' like 'a_c', 'é' like '_', 'abc' like '%b', 'abab' like '%ab', 'a%' like 'a\%', 'ab' like 'a\%', '' like '%', 'a' like '', 'aXbXc' like 'a%X%c'
> t|t|f|t|t|f|t|f|t
select 'ÉCOLE' ilike 'é%', 'a' not ilike 'A', 'a_' like 'a#_' escape '#', 'a\' like 'a\' escape '', 'a\b' like 'a\\b', 'ab' like '%%_', 'a' like '__%'
> t|f|t|t|t|t|f
select 'ab' like 'a\'
> ERROR 22025
select 'abc' similar to '%(b|d)%', 'abc' similar to 'a', 'a.c' similar to 'a.c', 'abc' similar to 'a.c', 'a1' similar to '[a-z][0-9]+'
> t|f|t|f|t
-- Regular expressions
select 'abc' ~ '^a.c$', 'ABC' ~* 'b', 'abc' !~ 'd', E'a\nb' ~ 'a.b', 'a b' ~ '\mb', 'a]' ~ '[]]', 'a[' ~ '[[]', 'a1' ~ '[[:alpha:]][[:digit:]]', 'a<' ~ '\<', 'a{' ~ 'a{'
> t|t|t|t|t|t|t|t|t|t
select substring('foobar' from 'o(.)b'), substring('foobar' from 'o.b'), substring('foobar' from 'x'), substring('foobar', '%#"o_b#"%', '#')
> o|oob|NULL|oob
select regexp_replace('a1b22', '\d+', '#'), regexp_replace('a1b22', '(\d)+', '<\1\&>', 'g'), regexp_replace('Ab', 'a', '\\', 'i'), regexp_count('a1b22', '\d')
> a#b22|a<11>b<222>|\b|3
select regexp_match('a12', '([a-z])(\d+)(x)?'), regexp_split_to_array('a  b c', '\s+'), regexp_split_to_array('abc', ''), regexp_split_to_array(',a,', ',')
> {a,12,NULL}|{a,b,c}|{a,b,c}|{"",a,""}
select * from regexp_matches('a1 b2', '(\w)(\d)', 'g')
> {a,1}
> {b,2}
select 'a' ~ '('
> ERROR 2201B
select regexp_replace('a,b', 'a*', '-', 'g'), regexp_count('%é', 'é?')
> --,-b-|3
-- bytea, boolean, uuid
select '\x00 fF'::bytea, 'a\\\001'::bytea, length('é'::bytea), 'ab'::bytea || 'c', substr('abc'::bytea, 2), get_byte('ab', 1), convert_from('\xc3a9', 'UTF8')
> \x00ff|\x615c01|2|\x616263|\x6263|98|é
select encode('keel', 'base64'), decode('a2VlbA==', 'base64'), encode('\x00ff5c41', 'escape'), encode(sha256('keel'), 'hex'), length(encode(repeat('a', 57)::bytea, 'base64'))
> a2VlbA==|\x6b65656c|\000\377\\A|d6dba7e8a54d32d2cf8eef5b0e648c5c388079827039a1e56a9bfb282fc883ab|77
select '\x0'::bytea
> ERROR 22023
select convert_from('\xff', 'UTF8')
> ERROR 22021
select 'yes'::bool, ' OFF '::bool, 'tr'::bool, '0'::bool, true::text, '{A0EEBC99-9C0B4EF8-BB6D6BB9-BD380A11}'::uuid
> t|f|t|f|true|a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11
select 'o'::bool
> ERROR 22P02
select 'a0eebc99'::uuid
> ERROR 22P02
select true::date
> ERROR 42846
-- Arrays
select '{ 1, NULL ,3}'::int[], '{"a b","",null,"NULL",a\,b}'::text[], '{}'::int[], array[1, 2.5], (array[5, 6])[2], (array[5, 6])[3], '{abcd}'::varchar(2)[]
> {1,NULL,3}|{"a b","",NULL,"NULL","a,b"}|{}|{1,2.5}|6|NULL|{ab}
select array[1] || 2, 0 || array[1], array[1] || '{2}', cardinality(array[1, 2]), array_length('{}'::int[], 1), array_position(array['a', 'b'], 'b'), array_remove(array[1, 2, 1], 1)
> {1,2}|{0,1}|{1,2}|2|NULL|2|{2}
select array[1, 2] @> array[2], array[1] <@ array[2], array[1, 2] && array[2, 3], array[1, 2] < array[1, 3], 2 = any('{1,2}'), array_to_string(array[1, null, 3], '-', '?'), string_to_array('a,,b', ',', '')
> t|f|t|t|t|1-?-3|{a,NULL,b}
select '{1,}'::int[]
> ERROR 22P02
-- json
select '{"a": [1,  2.50]}'::json, '{"a": [1,  2.50]}'::json -> 'a', '["x\ny", null]'::json ->> 1, '[1, "é"]'::json ->> -1, '{"a": {"b": [7]}}'::json #>> '{a,b,0}', '1'::json -> 'a'
> {"a": [1,  2.50]}|[1,  2.50]|NULL|é|7|NULL
select json_typeof(' null'), json_array_length('[1, [2, 3]]'), to_json('a"b'::text), json_build_object('a', 1, 'b', array[true, null]), json_build_array(1.0, 'x', null, timestamp '2026-01-31 12:00')
> null|2|"a\"b"|{"a" : 1, "b" : [true,null]}|[1.0, "x", null, "2026-01-31T12:00:00"]
select '{"a": 1,}'::json
> ERROR 22P02
select '1'::json = '1'::json
> ERROR 42883
