"""Uses psycopg's features against the socket directory given, and leaves three notes."""

import sys
from decimal import Decimal

import psycopg


def main(host: str) -> None:
    with psycopg.connect(host=host, autocommit=True) as connection:
        connection.execute("create table note (id serial primary key, n numeric)")
        cursor = connection.cursor()
        insert = "insert into note (n) values (%s)"
        cursor.executemany(insert, [(Decimal(n),) for n in range(10)])

        with connection.transaction():
            connection.execute("delete from note where n > %s", (1,), prepare=True)
            with connection.transaction(force_rollback=True):
                connection.execute("delete from note")

        with cursor.copy("copy note (n) from stdin (format binary)") as copy:
            copy.set_types(["numeric"])
            copy.write_row((Decimal("1.50"),))
        with cursor.copy("copy note (n) to stdout (format binary)") as copy:
            copy.set_types(["numeric"])
            assert [str(n) for (n,) in copy.rows()] == ["0", "1", "1.50"]

        with connection.transaction(), connection.cursor("named") as named:
            named.execute("select id from note where n >= %s order by id", (0,))
            assert named.fetchmany(2) == [(1,), (2,)]
            assert named.fetchall() == [(11,)]

        try:
            with connection.pipeline():
                connection.execute(insert, (5,))
                connection.execute("insert into note (id) values (1)")
        except psycopg.errors.UniqueViolation as error:
            assert error.diag.constraint_name == "note_pkey"
        else:
            raise AssertionError("a duplicate key was accepted")

    with psycopg.connect(host=host) as connection:
        connection.tpc_begin(connection.xid(1, "global", "branch"))
        connection.execute("delete from note")
        connection.tpc_prepare()
        with psycopg.connect(host=host) as other:
            (xid,) = other.tpc_recover()
            assert xid.gtrid == "global"
        connection.tpc_rollback()


if __name__ == "__main__":
    main(sys.argv[1])
