-- Integers
select 7 / 2, -7 / 2, -7 % 3, 5 & 3, 5 | 3, 5 # 3, ~5, 1 << 31, -8 >> 1, abs(-3), gcd(12, -18), lcm(4, 6)
> 3|-3|-1|1|7|6|-6|-2147483648|-4|3|6|12
select pg_typeof(1::int2 + 1::int2), pg_typeof(1::int2 + 1), pg_typeof(1 + 1::int8), pg_typeof(1 + 1.0), pg_typeof(1 + 1::real)
> smallint|integer|bigint|numeric|double precision
select pg_typeof(1::real + 1::real), pg_typeof(1.0 * 1::real), pg_typeof(2 ^ 2), pg_typeof(round(1)), pg_typeof('1' + 1::int8)
> real|double precision|double precision|double precision|bigint
select 2147483647 + 1
> ERROR 22003
select 32767::int2 + 1::int2
> ERROR 22003
select 9223372036854775807 * 2
> ERROR 22003
select (-2147483648)::int / -1
> ERROR 22003
select (-9223372036854775808)::int8 % -1
> 0
select abs((-2147483648)::int)
> ERROR 22003
select 1 / 0
> ERROR 22012
select '1' + '2'
> ERROR 42725
select 1 + true
> ERROR 42883
select ' +12 '::int, '-0'::int2, 2.5::int, 3.5::int, (-2.5)::int, 2.5::float8::int, 3.5::float8::int, true::int, 2::bool
> 12|0|3|4|-3|2|4|1|t
select '1.0'::int
> ERROR 22P02
select '99999'::int2
> ERROR 22003
select 1e19::int8
> ERROR 22003
select 'nan'::float8::int
> ERROR 22003
select (-1)::oid, 4294967295::oid::int4, 'int4'::regtype, 1043::regtype, format_type(1700, 655366), format_type(1184, 3)
> 4294967295|-1|integer|character varying|numeric(10,2)|timestamp(3) with time zone
-- Numeric
select 0.1 + 0.20, 1.10 * 2.000, 5 - 5.000, 1e3, 1.5e-3, 1.50e1, -0.0, 007.10, .5, 10.5 % 3, div(-9.9, 2)
> 0.30|2.20000|0.000|1000|0.0015|15.0|0.0|7.10|0.5|1.5|-4
select 1 / 3.0, 2.0 / 3, 10 / 4.0, 100000 / 3.0, 0.00001 / 7, 1 / 70000.0, 0 / 5.0, 99999999999999999999 / 7, 1.000000000000000000001 / 1
> 0.33333333333333333333|0.66666666666666666667|2.5000000000000000|33333.333333333333|0.000001428571428571428571|0.000014285714285714285714|0.00000000000000000000|14285714285714285714|1.000000000000000000001
select 123456789012345678901234567890.123 * 987654321098765432109876543210.987, 9223372036854775807.0 + 1, -(-9223372036854775808.)
> 121932631137021795226185032733866256664487797134336296860222.381401|9223372036854775808.0|9223372036854775808
select round(2.5), round(-2.5), round(1.005, 2), round(1, 3), round(1250, -2), round(4.0, -9), trunc(-1.99, 1), ceil(-1.1), floor(-1.1), sign(-0.1)
> 3|-3|1.01|1.000|1300|0|-1.9|-1|-2|-1
select sqrt(2.0), sqrt(1e20), sqrt(0.0001), exp(1.0), exp(-10.5), exp(50.0), ln(2.0), ln(1.0001), ln(1e100), ln(1.0)
> 1.414213562373095|10000000000.00000|0.01000000000000000|2.7182818284590452|0.00002753644934974716|5184705528587072464087.5|0.6931471805599453|0.00009999500033330834|230.25850929940457|0.0000000000000000
select log(1000.0), log(2, 1024.0), log(0.5), 2.0 ^ 10, 2.5 ^ -2, 2 ^ 0.5, 10.0 ^ 20.5, (-2.0) ^ 3, 0.0 ^ 0, 1.000001 ^ 1000000
> 3.0000000000000000|10.0000000000000000|-0.3010299956639812|1024.0000000000000000|0.1600000000000000|1.4142135623730950|316227766016837933199.9|-8.0000000000000000|1.0000000000000000|2.7182804693193769
select scale(1.500), min_scale(1.500), trim_scale(1.500), factorial(25), width_bucket(5.35, 0.024, 10.06, 5), width_bucket(-1, 0, 9, 3)
> 3|1|1.5|15511210043330985984000000|3|0
select 'nan'::numeric + 1, 'inf'::numeric * -2, 'inf'::numeric - 'inf', 1 / 'inf'::numeric, 'nan'::numeric > 'inf', 1.0 = 1.000
> NaN|-Infinity|NaN|0|t|t
select 1.005::numeric(4, 2), 12::numeric(5, 2), 0.00049::numeric(2, 4), 1250::numeric(2, -2), 0.1::float8::numeric, 1.1::real::numeric, 1e20::float8::numeric
> 1.01|12.00|0.0005|1300|0.1|1.1|100000000000000000000
select 99.995::numeric(4, 2)
> ERROR 22003
select 'inf'::numeric(9, 2)
> ERROR 22003
select '1e131072'::numeric
> ERROR 22003
select length('1e131071'::numeric::text)
> 131072
select 1.0 / 0
> ERROR 22012
select sqrt(-1.0)
> ERROR 2201F
select ln(0.0)
> ERROR 2201E
select '1..2'::numeric
> ERROR 22P02
select pg_size_pretty(10239::int8), pg_size_pretty(10240::int8), pg_size_pretty(123456789012::int8), '1/A0'::pg_lsn - '0/10'
> 10239 bytes|10 kB|115 GB|4294967440
-- Floats
select 0.1::float8 + 0.2, 1e15::float8, 123456789012345::float8, 0.0001::float8, 0.00001::float8, '-0'::float8, 1e100::float8, 5e-324::float8
> 0.30000000000000004|1e+15|123456789012345|0.0001|1e-05|-0|1e+100|5e-324
select 1e6::real, 100000::real, 1.1::real::float8, 16777217::real, '-inf'::real, 'NaN'::float8 = 'NaN', 0.1::real = 0.1, 1::real / 3::real
> 1e+06|100000|1.100000023841858|1.6777216e+07|-Infinity|t|f|0.33333334
select round(2.5::float8), trunc(-2.7::float8), sign(0::float8), sqrt(16), cbrt(8), power(2, 10), ln(1), log(100), degrees(pi()), atan2(0, 1)
> 2|-2|0|4|2|1024|0|2|180|0
select 1e308::float8 * 10
> ERROR 22003
select 1e-308::float8 / 1e308::float8
> ERROR 22003
select '1e400'::float8
> ERROR 22003
select 1e39::float8::real
> ERROR 22003
select 1::float8 / 0
> ERROR 22012
select asin(2)
> ERROR 22003
select random() >= 0 and random() < 1
> t
select 129031104::real, 33554448::real, 1e23::float8, 449299292468600384::float8, 16777216::real, 3e38::real
> 1.29031104e+08|3.3554448e+07|9.999999999999999e+22|4.492992924686004e+17|1.6777216e+07|3e+38
select to_char(1, 'S9MI')
> ERROR 42601
-- Aggregates
create table n (i int, b int8, d numeric, f float8, r real, t text, v interval)
select count(*), count(i), sum(i), avg(d), min(t), stddev(f), string_agg(t, ','), array_agg(i), bool_and(i > 0) from n
> 0|0|NULL|NULL|NULL|NULL|NULL|NULL|NULL
insert into n values (1, 9223372036854775807, 1.5, 0.1, 0.1, 'b', '1 mon'), (2, 9223372036854775807, 2.25, 0.2, 0.2, 'a', '1 day'),
  (4, 1, 3, 0.4, 0.4, 'B', '1 hour'), (null, null, null, null, null, null, null)
> (4)
select count(*), count(i), sum(i), sum(b), sum(d), sum(f), sum(r), sum(v), min(t), max(t), max(d) from n
> 4|3|7|18446744073709551615|6.75|0.7000000000000001|0.70000005|1 mon 1 day 01:00:00|B|b|3
select avg(i), avg(b), avg(d), avg(f), avg(r), avg(v), pg_typeof(sum(i)), pg_typeof(avg(r)), pg_typeof(max(t::varchar)) from n
> 2.3333333333333333|6148914691236517205|2.2500000000000000|0.23333333333333336|0.23333333681027094|10 days 08:20:00|bigint|double precision|text
select variance(i), var_pop(d), stddev(i), stddev_pop(d), variance(f), stddev_pop(f), bit_or(i), bit_and(i), bool_or(i > 3), every(i > 3) from n
> 2.3333333333333333|0.37500000000000000000|1.5275252316519467|0.61237243569579452455|0.02333333333333334|0.12472191289246473|7|0|t|f
select string_agg(t, '-' order by t), array_agg(i order by i), json_agg(d order by d), json_object_agg(coalesce(t, ''), i order by i) from n
> B-a-b|{1,2,4,NULL}|[1.5, 2.25, 3, null]|{ "b" : 1, "a" : 2, "B" : 4, "" : null }
select stddev(i), var_pop(i) from n where i = 1
> NULL|0
select sum(t) from n
> ERROR 42883
-- Formatting
select to_char(1234.567, '9,999.99'), to_char(-12, '9999'), to_char(12, '0000'), to_char(0.5, '9.99'), to_char(0.5, '0.99'), to_char(0, '999')
>  1,234.57|  -12| 0012|  .50| 0.50|   0
select to_char(1234.5, 'FM9,999,990.00'), to_char(1.5, 'FM999.99'), to_char(100, 'FM999.99'), to_char(12345, '999'), to_char(12, '9,999'), to_char(0, 'FM9.99')
> 1,234.50|1.5|100.| ###|    12|0.
select to_char(-12, 'S999'), to_char(12, '999S'), to_char(-12, '999MI'), to_char(12, '999MI'), to_char(-12, '999PR'), to_char(12, '999PR'), to_char(12, 'SG999')
>  -12| 12+| 12-| 12 | <12>|  12 |+ 12
select to_char(22, '99th'), to_char(1999, 'FMRN'), to_char(7, '"No." 999'), to_char(1.5::float8, '990D00'), to_char(5, '$99.00'), to_number('-1,234.50', 'S9G999D99')
>  22nd|MCMXCIX|No.    7|   1.50|$  5.00|-1234.50
select to_char(0, 'FM99.00'), to_char(0, 'FM90.99')
> .00|0.
-- Series
select array_agg(g) from generate_series(10, 1, -4) g
> {10,6,2}
select array_agg(g) from generate_series(0.5, 2, 0.75) g
> {0.5,1.25,2.00}
select count(*) from generate_series(2147483646, 2147483647)
> 2
select * from generate_series(1, 3, 0)
> ERROR 22023
select to_char(2.675::float8, '9.99'), to_char(2.5::float8, '9'), to_char(123456.78::real, '999999.99'), to_char(-0.001::float8, '9.99')
>  2.67| 2| 123457| -.00
select to_char(1.5::real, '9.9999999'), to_char(1e14::float8, 'FM999999999999999.99'), to_char(14.0::float8, 'FMRN')
>  1.50000|100000000000000|XIV
