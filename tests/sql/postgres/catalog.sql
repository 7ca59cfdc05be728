create table shop (id int generated always as identity primary key, name varchar(20) not null unique, opened timestamp(3))
create table item (shop int references shop on delete cascade deferrable, n smallint default 1, price numeric(8,2) check (code <> '*'::bpchar OR n > 1), code char(3), primary key (shop, n))
create index by_price on item (price desc, lower(code::text)) where n > 1
create view cheap as select shop, price from item
comment on table item is 'For sale'
comment on column item.price is 'Without tax'
comment on constraint item_check on item is 'Not below cost'
select table_name, table_type from information_schema.tables where table_schema = 'public' order by 1
> cheap|VIEW
> item|BASE TABLE
> shop|BASE TABLE
select table_name, column_name, ordinal_position, column_default, is_nullable, data_type, character_maximum_length,
  numeric_precision, numeric_scale, datetime_precision, udt_name, is_identity, identity_generation
  from information_schema.columns where table_schema = 'public' order by 1, 3
> cheap|shop|1|NULL|YES|integer|NULL|32|0|NULL|int4|NO|NULL
> cheap|price|2|NULL|YES|numeric|NULL|8|2|NULL|numeric|NO|NULL
> item|shop|1|NULL|NO|integer|NULL|32|0|NULL|int4|NO|NULL
> item|n|2|1|NO|smallint|NULL|16|0|NULL|int2|NO|NULL
> item|price|3|NULL|YES|numeric|NULL|8|2|NULL|numeric|NO|NULL
> item|code|4|NULL|YES|character|3|NULL|NULL|NULL|bpchar|NO|NULL
> shop|id|1|NULL|NO|integer|NULL|32|0|NULL|int4|YES|ALWAYS
> shop|name|2|NULL|NO|character varying|20|NULL|NULL|NULL|varchar|NO|NULL
> shop|opened|3|NULL|YES|timestamp without time zone|NULL|NULL|NULL|3|timestamp|NO|NULL
select constraint_name, table_name, constraint_type, is_deferrable from information_schema.table_constraints
  where table_schema = 'public' and constraint_name not like '%not_null' order by 1
> item_check|item|CHECK|NO
> item_pkey|item|PRIMARY KEY|NO
> item_shop_fkey|item|FOREIGN KEY|YES
> shop_name_key|shop|UNIQUE|NO
> shop_pkey|shop|PRIMARY KEY|NO
select constraint_name, column_name, ordinal_position, position_in_unique_constraint from information_schema.key_column_usage
  where table_schema = 'public' order by 1, 3
> item_pkey|shop|1|NULL
> item_pkey|n|2|NULL
> item_shop_fkey|shop|1|1
> shop_name_key|name|1|NULL
> shop_pkey|id|1|NULL
select constraint_name, table_name, column_name from information_schema.constraint_column_usage where table_schema = 'public' order by 1, 3
> item_check|item|code
> item_check|item|n
> item_pkey|item|n
> item_pkey|item|shop
> item_shop_fkey|shop|id
> shop_name_key|shop|name
> shop_pkey|shop|id
select constraint_name, unique_constraint_name, match_option, update_rule, delete_rule from information_schema.referential_constraints
> item_shop_fkey|shop_pkey|NONE|NO ACTION|CASCADE
select relname, relkind, relhasindex, relchecks, relhastriggers from pg_class where relnamespace = 'public'::regnamespace order by 1
> by_price|i|f|0|f
> cheap|v|f|0|f
> item|r|t|1|t
> item_pkey|i|f|0|f
> shop|r|t|0|t
> shop_id_seq|S|f|0|f
> shop_name_key|i|f|0|f
> shop_pkey|i|f|0|f
select attname, attnum, format_type(atttypid, atttypmod), attnotnull, atthasdef, attidentity, col_description(attrelid, attnum)
  from pg_attribute where attrelid = 'item'::regclass and attnum > 0 order by attnum
> shop|1|integer|t|f||NULL
> n|2|smallint|t|t||NULL
> price|3|numeric(8,2)|f|f||Without tax
> code|4|character(3)|f|f||NULL
select conname, contype, confrelid::regclass, confkey, confdeltype, pg_get_constraintdef(oid, true), obj_description(oid, 'pg_constraint')
  from pg_constraint where connamespace = 'public'::regnamespace order by 1
> item_check|c|-|NULL| |CHECK (code <> '*'::bpchar OR n > 1)|Not below cost
> item_pkey|p|-|NULL| |PRIMARY KEY (shop, n)|NULL
> item_shop_fkey|f|shop|{1}|c|FOREIGN KEY (shop) REFERENCES shop(id) ON DELETE CASCADE DEFERRABLE|NULL
> shop_name_key|u|-|NULL| |UNIQUE (name)|NULL
> shop_pkey|p|-|NULL| |PRIMARY KEY (id)|NULL
select indexdef from pg_indexes where tablename = 'shop' order by 1
> CREATE UNIQUE INDEX shop_name_key ON public.shop USING btree (name)
> CREATE UNIQUE INDEX shop_pkey ON public.shop USING btree (id)
select indexrelid::regclass, indisunique, indisprimary, indnatts, pg_get_expr(indpred, indrelid, true), pg_get_indexdef(indexrelid, 1, true)
  from pg_index where indrelid = 'item'::regclass order by indnatts, indisunique
> by_price|f|f|2|n > 1|price
> item_pkey|t|t|2|NULL|shop
select obj_description('item'::regclass), pg_table_is_visible('item'::regclass)
> For sale|t
select objid::regclass, refobjid::regclass, refobjsubid, deptype from pg_depend where objid = 'shop_id_seq'::regclass and refobjsubid > 0
> shop_id_seq|shop|1|i
select typname, typlen, typarray, typelem from pg_type where oid in (23, 1007) order by oid
> int4|4|1007|0
> _int4|-1|0|23
insert into pg_catalog.pg_tables values (1) returning nothing at all
> ERROR 42601
select indkey, indoption, indcollation, indkey[0], indkey[1], indkey[2], indkey[-1], pg_typeof(indkey), pg_typeof(indclass[0])
  from pg_index where indexrelid in ('by_price'::regclass, 'shop_name_key'::regclass) order by indnatts
> 2|0|100|2|NULL|NULL|NULL|int2vector|oid
> 3 0|3 0|0 100|3|0|NULL|NULL|int2vector|oid
select array_lower(indkey, 1), array_upper(indkey, 1), array_length(indkey, 1), array_position(indkey, 2::int2),
  2 = any(indkey), 2 = any(indkey::int[]), string_to_array(indkey::text, ' '), indkey = '1 2'
  from pg_index where indexrelid = 'item_pkey'::regclass
> 0|1|2|1|t|t|{1,2}|t
select generate_subscripts(indkey, 1), unnest(indkey) from pg_index where indexrelid = 'item_pkey'::regclass
> 0|1
> 1|2
select opcname, opcdefault from pg_index join pg_opclass o on o.oid = any(indclass) where indrelid = 'item'::regclass
  and indisprimary order by 1
> int2_ops|t
> int4_ops|t
select ' 1  2 '::int2vector, ''::oidvector, array_position('{1,2}', 2::int2), current_setting('max_index_keys')
> 1 2||2|32
select '1 x'::int2vector
> ERROR 22P02
select '70000'::int2vector
> ERROR 22003
