-- A dump with objects that Keel lacks.
CREATE TYPE public.grade AS ENUM ('A', 'B');
CREATE DOMAIN public.year AS integer CONSTRAINT year_check CHECK (VALUE >= 1901);
CREATE FUNCTION public.touch() RETURNS trigger LANGUAGE plpgsql AS $_$
BEGIN
    NEW.made = 2000; RETURN NEW;
END $_$;
ALTER FUNCTION public.touch() OWNER TO keeper;
CREATE TABLE public.boat (
    id integer NOT NULL,
    made public.year,
    grade public.grade DEFAULT 'A'::public.grade,
    extras text[],
    words tsvector NOT NULL
);
CREATE TABLE public.old_boat (CONSTRAINT old CHECK (made < 1950)) INHERITS (public.boat);
CREATE TABLE public.trip (day date NOT NULL) PARTITION BY RANGE (day);
CREATE TABLE public.trip_2026 (day date NOT NULL);
ALTER TABLE ONLY public.trip ATTACH PARTITION public.trip_2026 FOR VALUES FROM ('2026-01-01') TO ('2027-01-01');
CREATE VIEW public.touched AS SELECT public.touch();
COPY public.boat (id, made, grade, extras, words) FROM stdin;
1	1999	B	{oars,"spare sail"}	'boat':1
\.
COPY public.old_boat (id, made, grade, extras, words) FROM stdin;
2	1920	A	\N	'old':1
\.
CREATE INDEX boat_words ON public.boat USING gist (words);
CREATE TRIGGER touch BEFORE UPDATE ON public.boat FOR EACH ROW EXECUTE PROCEDURE public.touch();
CREATE DOMAIN public.crew AS smallint DEFAULT 2;
CREATE TABLE public.hire (
    id integer NOT NULL,
    ticket uuid DEFAULT public.new_ticket(),
    notes jsonb DEFAULT '{}'::jsonb NOT NULL,
    grade public.grade,
    crew public.crew,
    flags bit varying(5),
    leaves time(0) with time zone,
    skipper text COLLATE pg_catalog."de_DE",
    hours integer,
    price numeric(6,2) GENERATED ALWAYS AS (((hours)::numeric * 7.5)) STORED NOT NULL
) WITH (autovacuum_enabled='false');
CREATE TABLE public.trip_2027 PARTITION OF public.trip FOR VALUES FROM ('2027-01-01') TO ('2028-01-01');
INSERT INTO public.hire (id, grade, flags, leaves, hours) VALUES (1, 'B'::public.grade, '101', '09:00:00+01', 2);
CREATE FUNCTION public.clear() RETURNS integer LANGUAGE sql BEGIN ATOMIC SELECT 1; DELETE FROM public.hire; END;
ALTER TABLE ONLY public.hire ADD CONSTRAINT hire_pkey PRIMARY KEY (id) INCLUDE (hours);
ALTER TABLE ONLY public.boat ADD FOREIGN KEY (id) REFERENCES public.hire (id);
CREATE TABLE public.long_hire () INHERITS (public.hire);
INSERT INTO public.long_hire (id, hours) VALUES (2, 10);
