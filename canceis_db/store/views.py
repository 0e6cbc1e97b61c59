"""The views whose columns follow those of the loaded tables."""

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.tables import Table
from canceis_db.engine.sql import FALSE, Sql, alias, literal, name, sql, statement, union_all
from canceis_db.store.skips import SKIPPED, is_among, stored_skips


def flags_name(table_name: str) -> str:
    return f"{table_name}_flags"


def refresh_views(dictionary: Dictionary) -> None:
    cells = [sql("SELECT '' AS table_name, '' AS variable, '' AS value, '' AS source WHERE false")]
    for table in dictionary.tables.values():
        # With FILTER, memory would grow with the square of the columns.
        last_step = "arg_max(step, CASE WHEN variable = {column} THEN sequence END)"
        dictionary.db.run(
            "store.flags",
            view=name("audit", flags_name(table.name)),
            table=table.relation,
            table_name=literal(table.name),
            keys=[name("t", key) for key in table.keys],
            last_steps=[alias(sql(last_step, column=literal(c)), f"{c}_flag") for c in table.variables],
            flags=[name("c", f"{column}_flag") for column in table.variables],
            same_row=table.same_row("t", "c"),
        )
        reported = [column for column in table.variables if column not in table.derived]
        cells += [_cells(table, "response", reported), _cells(table, "processing", table.variables)]
    skips = stored_skips(dictionary)
    skipped = [sql("SELECT '' AS table_name, '' AS unit, '' AS member, '' AS variable WHERE false")]
    for variable, skip in skips.items():
        table = variable.table
        own = {"table_name": literal(table.name), "variable": literal(variable.name)}
        skipped.append(sql("SELECT {table_name}, unit, member, {variable} FROM ({q})", **own, q=skip.processing))
        own |= {"column": name("t", variable.name), "skipped": literal(SKIPPED)}
        for schema, query in skip._asdict().items():
            if schema == "processing" or variable.name not in table.derived:
                where = {"source": literal(schema), "table": name(schema, table.name), "among": is_among(table, query)}
                cells.append(statement("store.skipped_cells", **own, **where))
    dictionary.db.run("skipped.view", cells=union_all(skipped))
    emptied = statement("store.emptied") if skips else FALSE
    dictionary.db.run("store.distributions", cells=union_all(cells), emptied=emptied, skipped=literal(SKIPPED))


def _cells(table: Table, schema: str, columns: list[str]) -> Sql:
    return statement(
        "store.table_cells",
        table=name(schema, table.name),
        table_name=literal(table.name),
        source=literal(schema),
        names=[literal(column) for column in columns],
        values=[table.text("t", column) for column in columns],
    )
