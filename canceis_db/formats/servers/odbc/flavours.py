"""The databases that can be written to through ODBC, and how their SQL differs."""

from dataclasses import dataclass

from canceis_db.engine.sql import Part, Sql, name, statement, statements

_KINDS = ("BOOLEAN", "SMALLINT", "INTEGER", "BIGINT", "FLOAT", "DOUBLE", "DATE", "TIMESTAMP", "TIME", "BLOB")


@dataclass(frozen=True)
class Flavour:
    title: str
    # Its name in sqlglot. Its statements are in odbc_<dialect>.sql, or else in odbc.sql.
    dialect: str
    # Its type for each of DuckDB's above.
    types: tuple[str, ...]
    # For text of up to {n} characters, and for longer.
    short_text: str
    long_text: str
    staged: Sql = name("canceis_staged")  # noqa: RUF009
    # CREATE TABLE commits whatever is open.
    ddl_commits: bool = False

    def has(self, own: str) -> bool:
        return any(own in statements(file) for file in (f"odbc_{self.dialect}", "odbc"))

    def statement(self, own: str, /, **parts: Part) -> Sql:
        file = f"odbc_{self.dialect}" if own in statements(f"odbc_{self.dialect}") else "odbc"
        return statement(f"{file}.{own}", staged=self.staged, **parts)

    def type_for(self, kind: str, longest: int | None) -> str:
        if kind != "VARCHAR":
            return dict(zip(_KINDS, self.types, strict=True)).get(kind, kind)
        size = max(longest or 1, 1)
        return self.short_text.format(n=size) if size <= 128 else self.long_text


_TEXT = " CHARACTER SET utf8mb4 COLLATE utf8mb4_bin"
MARIADB = Flavour(
    "MariaDB or MySQL",
    "mysql",
    ("BOOLEAN", "SMALLINT", "INT", "BIGINT", "DOUBLE", "DOUBLE", "DATE", "DATETIME(6)", "TIME(6)", "LONGBLOB"),
    "VARCHAR({n})" + _TEXT,
    "LONGTEXT" + _TEXT,
    ddl_commits=True,
)
POSTGRES = Flavour(
    "PostgreSQL",
    "postgres",
    ("BOOLEAN", "SMALLINT", "INTEGER", "BIGINT", "FLOAT8", "FLOAT8", "DATE", "TIMESTAMP", "TIME", "BYTEA"),
    "TEXT",
    "TEXT",
)
SQL_SERVER = Flavour(
    "SQL Server",
    "tsql",
    ("BIT", "SMALLINT", "INT", "BIGINT", "FLOAT", "FLOAT", "DATE", "DATETIME2", "TIME", "VARBINARY(MAX)"),
    "NVARCHAR({n})",
    "NVARCHAR(MAX)",
    name("#canceis_staged"),
)
_NUMBERS = ("NUMBER(1)", "NUMBER(5)", "NUMBER(10)", "NUMBER(19)", "BINARY_DOUBLE", "BINARY_DOUBLE")
ORACLE = Flavour(
    "Oracle",
    "oracle",
    (*_NUMBERS, "DATE", "TIMESTAMP", "VARCHAR2(15)", "BLOB"),
    "NVARCHAR2({n})",
    "NCLOB",
    name("ORA$PTT_CANCEIS_STAGED"),
    ddl_commits=True,
)
FLAVOURS = (MARIADB, POSTGRES, SQL_SERVER, ORACLE)
