"""canceis_quality: cells reported, imputed and unresolved, by variable and area. See quality.sql."""

from canceis_db.assess.replay.rows import joined
from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.engine.sql import FALSE, NULL, Sql, alias, all_of, any_of, literal, name, sql, statement
from canceis_db.engine.values import group_text, key_text
from canceis_db.report.areas import Layout, layouts
from canceis_db.store.changes import AS_REPORTED
from canceis_db.store.shapes import check_shapes
from canceis_db.store.skips import Skip, stored_skips
from canceis_db.store.steps import methods

PARTS = ("reported", "updated", "corrected", "deduced", "imputed", "copied", "unresolved", "missing", "skipped")
_COLUMNS = (
    dict.fromkeys(("table_name", "variable", "area"), "VARCHAR")
    | {"records": "BIGINT"}
    | dict.fromkeys(("cells", *PARTS, "reported_rate", "imputed_rate", "unresolved_rate"), "DOUBLE")
    | dict.fromkeys(("grouped_by", "weight"), "VARCHAR")
)


@procedure(Topic.HAND_OVER, "report", False, False, **_COLUMNS)
def canceis_quality(
    db: Database, by: list[str] | None = None, sampling_weight: str | None = None, variables: list[str] | None = None
) -> list[Row]:
    """Count the cells that stand as reported, were imputed or are unresolved, by variable and area.

    by: the columns that make the areas; by default the coarsest that a step was grouped by. [] gives totals alone
    sampling_weight: the column by which rows count; by default the last that a step was given. '' counts each as 1
    variables: those to count; by default all that a step was to impute
    """
    dictionary = Dictionary.read(db)
    check_shapes(dictionary)
    if not count_quality(dictionary, by, sampling_weight, variables):
        raise CanceisError("no step has imputed a variable. Run one first, or name some in variables.")
    return db.rows("quality.whole", columns=[*map(name, _COLUMNS)])


def count_quality(
    dictionary: Dictionary, by: list[str] | None, weight: str | None, named: list[str] | None = None
) -> dict[Variable, Layout]:
    """Make `_quality`, in which a variable's `number` is its place in the result."""
    db, others = dictionary.db, [method for method, own in methods().items() if not own.imputes]
    if named is None:
        imputed = {dictionary.audited(row) for row in db.rows("quality.variables", not_imputing=others)}
        variables = [variable for variable in dictionary.variables if variable in imputed and not variable.is_key]
    else:
        variables = dictionary.imputable(named, "variables")
    of_table, skips = layouts(dictionary, dictionary.tables_of(variables), by, weight), stored_skips(dictionary)
    db.run("quality.start")
    for number, variable in enumerate(variables):
        slots = _slots(variable, of_table[variable.table], skips.get(variable))
        db.run("quality.count", **slots, number=number, not_imputing=others)
    db.run(
        "quality.add_up",
        parts=[alias(sql("fsum(if(part = {part}, cells, 0))", part=literal(part)), part) for part in PARTS],
        names=[*map(name, PARTS)],
        texts=[*map(literal, PARTS)],
    )
    db.notices += [
        f"The weight {row['weight']} is missing, invalid or negative for {counted(row['weightless'], 'row')} of "
        f"'{row['table_name']}', which the quality table weighs as 0. Mend it with canceis_update."
        for row in db.rows("quality.weightless")
    ]
    return {variable: of_table[variable.table] for variable in variables}


def _slots(variable: Variable, layout: Layout, skip: Skip | None) -> Row:
    table, (by, weight) = variable.table, layout
    rows, aliases = joined(table, [column.table for column in (*by, weight) if column])

    def cell(column: Variable) -> Sql:
        return name(aliases[column.table], column.name)

    areas = {f"a{index}": column for index, column in enumerate(by)}
    valid = [variable.is_valid(cell(variable))]
    if variable.pointer:
        valid.append(variable.points("t0", table.relation))
    weighing = sql("1e0")
    if weight:
        usable = "CASE WHEN CAST({w} AS DOUBLE) BETWEEN 0 AND 1e100 THEN CAST({w} AS DOUBLE) END"
        weighing = sql(usable, w=weight.known(cell(weight)))
    depths, own = range(1, len(table.keys) + 1), {key: name("b", key) for key in ("unit", "member")}
    return {
        "table_name": table.name,
        "variable": variable.name,
        "grouped_by": ", ".join(column.label for column in by) or None,
        "weight": weight and weight.label,
        "type": Sql(variable.type),
        "rows": rows,
        "areas": [alias(column.known(cell(column)), area) for area, column in areas.items()] or alias(NULL, "a0"),
        "grouped": [*map(name, areas or ["a0"])],
        "area": group_text([(name(area), column.type) for area, column in areas.items()]),
        "weighing": weighing,
        "valid": all_of(valid),
        "was_valid": variable.is_valid(name("c", "old")),
        "as_reported": AS_REPORTED,
        "same_row": table.same_row("t0", "h"),
        "unit": table.unit_text("t0"),
        "member": table.member_text("t0"),
        "unit_depth": len(table.unit),
        "prefixes": [key_text(table.typed("t0", table.keys[:depth])) for depth in depths],
        "skipped": statement("skipped.among", **own, cells=skip.processing) if skip else FALSE,
        "left_open": any_of(statement("quality.left_open", depth=depth) for depth in depths),
    }
