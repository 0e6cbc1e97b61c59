"""From the cells of staged records, which go by number, to the names and text of the audit."""

from collections.abc import Sequence

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.rules import Rule, Term
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError
from canceis_db.engine.sql import Sql, all_of, case, join, literal, name, sql, statement
from canceis_db.engine.values import as_text
from canceis_db.records.review import audit_overwritten
from canceis_db.records.scope import Scope
from canceis_db.records.staging import is_numbered
from canceis_db.store.changes import write_changes
from canceis_db.store.steps import Step

_MOST_CATEGORIES = 30


def record_keys(scope: Scope) -> dict[str, Sql]:
    """The audit's text for record `u` and its donor `d`."""
    return {
        "unit": scope.unit_text("u"),
        "member": scope.member_text("u"),
        "donor": scope.unit_text("d"),
        "donor_member": scope.member_text("d"),
    }


def write_cells(step: Step, scope: Scope, found: Sql, reason: str | None = None, old_values: bool = False) -> None:
    """Make a method's chosen changes. Without a `reason`, each cell's is what was wrong with it."""
    step.db.progress.begin("write")
    _stage_cells(step.db, scope, found, old_values)
    if reason != "updated" and not step.replay:
        audit_overwritten(step, scope)
    step.db.run("outcome.choose_changes", reason=literal(reason))
    write_changes(step.db, step.name, scope.checked)
    step.db.progress.begin("audit")


def _stage_cells(db: Database, scope: Scope, found: Sql, old_values: bool) -> None:
    """Fill `_cells` with the cells of a method's actions, as the audit names them.

    `found` has the columns id, number (of the action), chosen, variable, position, donor, donor_position, and value as
    text, which is NULL where it is to be copied from the donor.
    """
    imputed = {scope.variables.index(variable): variable for variable in scope.checked}
    number, keys, joins = sql("c.variable"), record_keys(scope), []
    copies = db.value("outcome.find_involved", found=found)
    numbered, skips = is_numbered(db, scope), any(variable.description.applies_if for variable in scope.checked)
    old_values |= skips
    sides = [("member", "u", "m", "position", old_values), ("donor_member", "d", "dm", "donor_position", copies)]
    texts = []
    for key, record, member, position, read in sides:
        at = name("c", position)
        if scope.members:
            text = as_text(at, "INTEGER") if numbered else scope.member_key_text(member)
            keys[key] = sql("CASE WHEN {at} > 0 THEN {text} END", at=at, text=text)
        # Each join passes over all the members.
        if scope.members and (read or not numbered):
            same = all_of(sql("{m}.{k} = {r}.{k}", m=name(member), r=name(record), k=k) for k in scope.keys)
            joins.append(
                sql("LEFT JOIN _members AS {m} ON {same} AND {m}.position = {at}", m=name(member), same=same, at=at)
            )
        cells = {
            i: as_text(name(member if scope.in_members(v) else record, v.qualified), v.type) for i, v in imputed.items()
        }
        texts.append(case(number, cells if read else {}))
    db.run(
        "outcome.name_cells",
        **keys,
        members=join(joins, "\n"),
        table_name=case(number, {index: literal(variable.table.name) for index, variable in imputed.items()}),
        variable=case(number, {index: literal(variable.name) for index, variable in imputed.items()}),
        is_amount=case(number, {index: literal(not (v.qualitative or v.is_date)) for index, v in imputed.items()}),
        skips=literal(skips),
        old_value=texts[0],
        value=texts[1],
    )


def decoded(scope: Scope, row: str, variables: Sequence[Variable] = ()) -> Sql:
    """The audit's text for a value from a kernel: a row with `variable`, and `number` or `text` as Encoding has it."""

    def text(variable: Variable) -> Sql:
        return (
            name(row, "text") if variable.textual else as_text(variable.from_kernel(name(row, "number")), variable.type)
        )

    return case(name(row, "variable"), {scope.variables.index(v): text(v) for v in variables or scope.checked})


def cell_json(scope: Scope, variables: Sequence[Variable]) -> Sql:
    """A table's cell as a JSON object, from the column `cells` that `Encoding.listed` makes."""
    label = case(sql("cell.variable"), {scope.variables.index(v): literal(v.label) for v in variables})
    return statement("outcome.cell_json", label=label, value=decoded(scope, "cell", variables))


def find_blanks(db: Database, scope: Scope) -> None:
    """Fill `_blanks(id, position, variable)` with the imputable cells that failed rules distrust."""
    rows = [
        {"rule": number, "variable": scope.variables.index(term.variable), **_blank_position(rule, term)}
        for number, rule in enumerate(scope.rules)
        for term in rule.blank
        if term.variable and term.variable in scope.checked and not rule.soft
    ]
    db.run("records.find_blanks", rows=rows)


def _blank_position(rule: Rule, term: Term) -> dict[str, int | None]:
    if term.position is None or not term.position.varies:
        return {"fixed": term.position.number if term.position else 0, "follows": None}
    return {"fixed": None, "follows": rule.varying.index(term.position) + 1 if term.position in rule.varying else None}


def count_cells(db: Database, scope: Scope) -> dict[Variable, int]:
    """How many cells of each imputed variable took part."""
    counts = db.row(sql("SELECT count(*) AS records, coalesce(sum(size), 0) AS members FROM _units"))
    return {variable: counts["members" if scope.in_members(variable) else "records"] for variable in scope.checked}


def check_countable(db: Database, scope: Scope, variable: Variable, remedy: str) -> None:
    """Refuse a quantity whose values cannot each be a category of a table."""
    if not variable.qualitative:
        rows = name("_members" if scope.in_members(variable) else "_units")
        value = variable.operand(name(variable.qualified))
        spread = sql("SELECT CAST(max({x}) AS DOUBLE) - min({x}) FROM {rows}", x=value, rows=rows)
        if variable.whole and (db.value(spread) or 0) < _MOST_CATEGORIES:
            return
        distinct = 'SELECT count(DISTINCT {x}) AS "values", bool_or({x} <> trunc({x})) AS fractions FROM {rows}'
        found = db.row(sql(distinct, x=value, rows=rows))
        if found["fractions"] or found["values"] > _MOST_CATEGORIES:
            raise CanceisError(
                f"{variable.label} is continuous ({found['values']:,} different values), so records would hardly ever "
                f"agree on it. {remedy}, or codes if each value is a category."
            )
