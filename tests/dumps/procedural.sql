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
