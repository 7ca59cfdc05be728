set time zone 'UTC'
-- Reading
select '2026-01-31'::date, '2021/1/1'::date, '1/8/1999'::date, 'January 8, 1999'::date, '08-Jan-99'::date, '1999-Jan-08'::date, '19990108'::date, '990108'::date
> 2026-01-31|2021-01-01|1999-01-08|1999-01-08|1999-01-08|1999-01-08|1999-01-08|1999-01-08
select '0099-01-08 BC'::date, 'epoch'::date, '-infinity'::date, '2026-01-31 23:59:59+05'::date, '5874897-12-31'::date, 'Fri 8 Jan 1999'::date, '1.8.69'::date
> 0099-01-08 BC|1970-01-01|-infinity|2026-01-31|5874897-12-31|1999-01-08|2069-01-08
select '2026-02-29'::date
> ERROR 22008
select '13/01/2026'::date
> ERROR 22008
select '0000-01-01'::date
> ERROR 22008
select 'soon'::date
> ERROR 22007
select '2026-01'::date
> ERROR 22007
select '4:05'::time, '04:05:06.789'::time, '040506'::time, '12:05 AM'::time, '4:05 pm'::time, '24:00'::time, '04:05:06-08'::time, '2026-01-31 04:05'::time, '10:00:00.1234567'::time
> 04:05:00|04:05:06.789|04:05:06|00:05:00|16:05:00|24:00:00|04:05:06|04:05:00|10:00:00.123457
select '25:00'::time
> ERROR 22008
select '2026-01-31T04:05:06Z'::timestamp, '20260131T040506'::timestamp, 'Jan 8 04:05:06 1999 PST'::timestamptz, '2026-01-31 24:00'::timestamp, '2026-06-30 23:59:60'::timestamp
> 2026-01-31 04:05:06|2026-01-31 04:05:06|1999-01-08 12:05:06+00|2026-02-01 00:00:00|2026-07-01 00:00:00
select '2026-01-31 04:05+05:30'::timestamptz, '2026-01-31 04:05 -0800'::timestamptz, '2026-07-01 12:00 Europe/Paris'::timestamptz, '2026-01-31 04:05 UTC+3'::timestamptz, '0001-01-01 00:00+01'::timestamptz
> 2026-01-30 22:35:00+00|2026-01-31 12:05:00+00|2026-07-01 10:00:00+00|2026-01-31 07:05:00+00|0001-12-31 23:00:00+00 BC
select '2026-01-31 04:05:06.5678'::timestamp(2), '1999-12-31 23:59:59.5'::timestamp(0), '294276-12-31 23:59:59'::timestamp, 'infinity'::timestamptz
> 2026-01-31 04:05:06.57|1999-12-31 23:59:59|294276-12-31 23:59:59|infinity
select '294277-01-01'::timestamp
> ERROR 22008
select '2026-01-31 04:05 Mars/Olympus'::timestamptz
> ERROR 22023
set datestyle = 'ISO, DMY'
select '1/8/1999'::date, '1999-01-08'::date
> 1999-08-01|1999-01-08
reset datestyle
-- Intervals
select '1 year 2 mons 3 days 04:05:06.7'::interval, '1.5 years'::interval, '1.5 months'::interval, '1.5 weeks'::interval, '90'::interval, '1d2h'::interval, '0'::interval
> 1 year 2 mons 3 days 04:05:06.7|1 year 6 mons|1 mon 15 days|10 days 12:00:00|00:01:30|1 day 02:00:00|00:00:00
select '@ 1 day 2 hours ago'::interval, '-1 mon 2 days -3 hours'::interval, '1-2'::interval, '-1-2 3 4:05'::interval, 'P1Y2M3DT4H5M6.5S'::interval, '100:00'::interval, '- 1 day'::interval
> -1 days -02:00:00|-1 mons +2 days -03:00:00|1 year 2 mons|-1 years -2 mons +3 days 04:05:00|1 year 2 mons 3 days 04:05:06.5|100:00:00|-1 days
select interval '3' day, interval '1 day 2:30' hour, interval '18' month, '1.2345 s'::interval(2), interval '1 mon' = interval '30 days', interval '25 hours' > '1 day'
> 3 days|1 day 02:00:00|1 year 6 mons|00:00:01.23|t|t
select '1 day 1 day'::interval
> ERROR 22007
select '3000000000 days'::interval
> ERROR 22015
select '1:61'::interval
> ERROR 22015
select interval '1 mon 1 day' * 1.5, interval '1 mon' / 7, 2 * interval '1 hour', -interval '1 day', interval '1 day' - '1 hour', interval '1 day' / 3
> 1 mon 16 days 12:00:00|4 days 06:51:25.6896|02:00:00|-1 days|1 day -01:00:00|08:00:00
select justify_hours('50 hours'), justify_days('65 days'), justify_interval('1 mon -1 hour'), justify_hours('1 day -1 hour'), make_interval(1, 2, 3, 4, 5, 6, 7.5)
> 2 days 02:00:00|2 mons 5 days|29 days 23:00:00|23:00:00|1 year 2 mons 25 days 05:06:07.5
-- Arithmetic
select date '2026-01-31' + 1, date '2026-03-01' - date '2024-02-28', date '2026-01-31' + interval '1 mon', date '2026-01-31' + time '03:00', date '2026-01-31' - '2026-01-01'
> 2026-02-01|732|2026-02-28 00:00:00|2026-01-31 03:00:00|30
select timestamp '2024-02-29' + '1 year', timestamp '2026-03-01' - timestamp '2026-01-01 12:00', time '23:00' + interval '2 hours', time '01:00' - time '03:00', 'infinity'::date + 1
> 2025-02-28 00:00:00|58 days 12:00:00|01:00:00|-02:00:00|infinity
select date '2026-01-31' < timestamp '2026-01-31 00:00:01', date '2026-01-31' = timestamptz '2026-01-31', pg_typeof(date_trunc('day', current_date)), pg_typeof(now() - current_date)
> t|t|timestamp with time zone|interval
select age('2001-04-10'::timestamp, '1957-06-13'), age('2026-03-01'::timestamp, '2026-01-31 12:00'), age('2026-01-31'::date, '2026-03-01'::date)
> 43 years 9 mons 27 days|1 mon 12:00:00|-1 mons -1 days
select timestamp '294276-12-31' + interval '1 day'
> ERROR 22008
select make_date(2026, 2, 28), make_date(-44, 3, 15), make_time(8, 15, 23.5), make_timestamp(2026, 1, 2, 3, 4, 5), to_timestamp(1284352323.5), isfinite(date 'infinity')
> 2026-02-28|0044-03-15 BC|08:15:23.5|2026-01-02 03:04:05|2010-09-13 04:32:03.5+00|f
select make_date(2026, 2, 29)
> ERROR 22008
select date_bin('15 minutes', timestamp '2026-02-11 15:44:17', '2001-01-01'), (date '2026-01-01', date '2026-02-01') overlaps (date '2026-02-01', date '2026-03-01')
> 2026-02-11 15:30:00|f
select now() = current_timestamp, current_date = now()::date, localtimestamp = now()::timestamp, 'today'::date = current_date, clock_timestamp() >= now()
> t|t|t|t|t
-- Fields
create table m (t timestamp)
insert into m values ('2027-01-01 20:38:40.5'), ('2000-12-31'), ('0001-12-31 BC'), ('infinity')
> (4)
select f, array_agg(date_part(f, t) order by t) from m, unnest('{microseconds,milliseconds,second,minute,hour,day,dow,isodow,doy,week,month,quarter,year,isoyear,decade,century,millennium,epoch}'::text[]) f group by f order by f
> century|{-1,20,21,Infinity}
> day|{31,31,1,NULL}
> decade|{0,200,202,Infinity}
> dow|{0,0,5,NULL}
> doy|{366,366,1,NULL}
> epoch|{-62135683200,978220800,1798835920.5,Infinity}
> hour|{0,0,20,NULL}
> isodow|{7,7,5,NULL}
> isoyear|{-1,2000,2026,Infinity}
> microseconds|{0,0,40500000,NULL}
> millennium|{-1,2,3,Infinity}
> milliseconds|{0,0,40500,NULL}
> minute|{0,0,38,NULL}
> month|{12,12,1,NULL}
> quarter|{4,4,1,NULL}
> second|{0,0,40.5,NULL}
> week|{52,52,53,NULL}
> year|{-1,2000,2027,Infinity}
select f, array_agg(date_trunc(f, t) order by t) from m, unnest('{second,hour,day,week,month,quarter,year,decade,century,millennium}'::text[]) f group by f order by f
> century|{"0100-01-01 00:00:00 BC","1901-01-01 00:00:00","2001-01-01 00:00:00",infinity}
> day|{"0001-12-31 00:00:00 BC","2000-12-31 00:00:00","2027-01-01 00:00:00",infinity}
> decade|{"0001-01-01 00:00:00 BC","2000-01-01 00:00:00","2020-01-01 00:00:00",infinity}
> hour|{"0001-12-31 00:00:00 BC","2000-12-31 00:00:00","2027-01-01 20:00:00",infinity}
> millennium|{"1000-01-01 00:00:00 BC","1001-01-01 00:00:00","2001-01-01 00:00:00",infinity}
> month|{"0001-12-01 00:00:00 BC","2000-12-01 00:00:00","2027-01-01 00:00:00",infinity}
> quarter|{"0001-10-01 00:00:00 BC","2000-10-01 00:00:00","2027-01-01 00:00:00",infinity}
> second|{"0001-12-31 00:00:00 BC","2000-12-31 00:00:00","2027-01-01 20:38:40",infinity}
> week|{"0001-12-25 00:00:00 BC","2000-12-25 00:00:00","2026-12-28 00:00:00",infinity}
> year|{"0001-01-01 00:00:00 BC","2000-01-01 00:00:00","2027-01-01 00:00:00",infinity}
select extract(second from time '01:02:03.5'), extract(epoch from date '2026-01-31'), extract(epoch from timestamptz '2026-01-31'), extract(julian from date '2026-01-31'), extract(year from date '2026-01-31')
> 3.500000|1769817600|1769817600.000000|2461072|2026
select extract(epoch from interval '1 year 1 mon 1 day'), extract(hour from interval '1 day 30 hours'), extract(month from interval '14 mons'), date_trunc('hour', interval '1 day 2:30')
> 34236000.000000|30|2|1 day 02:00:00
select extract(hour from date '2026-01-31')
> ERROR 0A000
select date_part('fortnight', now())
> ERROR 22023
-- Zones
select timestamptz '2026-07-01 12:00Z' at time zone 'asia/kolkata', timestamp '2026-07-01 12:00' at time zone 'CET', timestamptz '2026-07-01 12:00Z' at time zone '+03', timestamptz '2026-07-01 12:00Z' at time zone interval '-08:00'
> 2026-07-01 17:30:00|2026-07-01 11:00:00+00|2026-07-01 09:00:00|2026-07-01 04:00:00
set time zone 'America/New_York'
select '2026-03-08 02:30'::timestamptz, '2026-11-01 01:30'::timestamptz, '1800-01-01'::timestamptz, '2400-07-01'::timestamptz, timestamptz '2026-01-01 00:00Z'::date
> 2026-03-08 03:30:00-04|2026-11-01 01:30:00-05|1800-01-01 00:00:00-04:56:02|2400-07-01 00:00:00-04|2025-12-31
select timestamptz '2026-03-07 12:00' + '1 day', timestamptz '2026-03-07 12:00' + '24 hours', date_trunc('day', timestamptz '2026-03-08 12:00'), date_trunc('hour', timestamptz '2026-11-01 05:30Z')
> 2026-03-08 12:00:00-04|2026-03-08 13:00:00-04|2026-03-08 00:00:00-05|2026-11-01 01:00:00-04
select extract(timezone from timestamptz '2026-07-01'), to_char(timestamptz '2026-07-01', 'TZ OF TZH:TZM'), to_json(timestamptz '2026-07-01'), date_trunc('day', timestamptz '2026-07-01 12:00', 'Asia/Tokyo')
> -14400|EDT -04 -04:00|"2026-07-01T00:00:00-04:00"|2026-07-01 11:00:00-04
select array_agg(g) from generate_series(date '2026-03-07', date '2026-03-09', '1 day') g
> {"2026-03-07 00:00:00-05","2026-03-08 00:00:00-05","2026-03-09 00:00:00-04"}
set time zone 5.5
select timestamptz '2026-01-01 00:00Z'
> 2026-01-01 05:30:00+05:30
set time zone 'UTC'
select '2026-060'::date, to_char(timestamptz '2026-01-01', 'FMOF')
> 2026-03-01|+0
select date_trunc('epoch', now())
> ERROR 22023
-- Templates
select to_char(timestamp '2026-02-03 16:05:06.789', 'YYYY-MM-DD HH24:MI:SS.MS US|HH12 am P.M.|Month MON mon|Day Dy|FMMonth FMDDth, YY|"Q"Q IW IYYY ID D DDD WW W CC J RM BC')
> 2026-02-03 16:05:06.789 789000|04 pm P.M.|February  FEB feb|Tuesday   Tue|February 3rd, 26|Q1 06 2026 2 3 034 05 1 21 2461075 II   AD
select to_char(interval '1 day 26:03:04', 'DD HH24:MI:SS'), to_char(date '2026-02-03', 'YYYYMMDD"T"'), to_char(time '04:05', 'HH24"h"MI'), to_char(now(), '') is null
> 01 26:03:04|20260203T|04h05|t
select to_date('05 Dec 2000', 'DD Mon YYYY'), to_date('20260203', 'YYYYMMDD'), to_date('3/2/26', 'DD-MM-YY'), to_date('2026 060', 'YYYY DDD'), to_date('2026-02', 'YYYY-MM-DD')
> 2000-12-05|2026-02-03|2026-02-03|2026-03-01|2026-02-01
select to_timestamp('February 3rd, 2026 4:05 PM', 'Month DDth, YYYY HH12:MI AM'), to_timestamp('2026-02-03 04:05:06.5 -03:30', 'YYYY-MM-DD HH24:MI:SS.MS TZH:TZM')
> 2026-02-03 16:05:00+00|2026-02-03 07:35:06.5+00
select to_date('2026-02-30', 'YYYY-MM-DD')
> ERROR 22008
select to_date('2026-xx', 'YYYY-MM')
> ERROR 22007
create table styled (i interval)
insert into styled values ('0'), ('1 year 2 mons 3 days 04:05:06.5'), ('-14 mons 3 days -00:00:00.000001'), ('100 hours'),
  ('10 seconds'), ('-1 day 00:10:00'), ('1 year')
> (7)
prepare styled as select interval '90 minutes'::text
execute styled
> 01:30:00
> (1)
set intervalstyle = iso_8601
execute styled
> PT1H30M
> (1)
select i, i::text::interval = i, array[i], to_json(i), concat(i) from styled order by i
> P-1Y-2M3DT-0.000001S|t|{P-1Y-2M3DT-0.000001S}|"P-1Y-2M3DT-0.000001S"|P-1Y-2M3DT-0.000001S
> P-1DT10M|t|{P-1DT10M}|"P-1DT10M"|P-1DT10M
> PT0S|t|{PT0S}|"PT0S"|PT0S
> PT10S|t|{PT10S}|"PT10S"|PT10S
> PT100H|t|{PT100H}|"PT100H"|PT100H
> P1Y|t|{P1Y}|"P1Y"|P1Y
> P1Y2M3DT4H5M6.5S|t|{P1Y2M3DT4H5M6.5S}|"P1Y2M3DT4H5M6.5S"|P1Y2M3DT4H5M6.5S
create index on styled ((i::text))
> ERROR 42P17
reset intervalstyle
