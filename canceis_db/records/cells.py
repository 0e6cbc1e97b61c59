"""From the cells of staged records, which go by number, to the names and text of the audit."""

from canceis_db.database import Database
from canceis_db.records.scope import Scope
from canceis_db.spec.variables import Variable
from canceis_db.sql import Sql, case, literal, name, sql
from canceis_db.store.text import as_text


def cell_columns(scope: Scope) -> dict[str, Sql]:
    """For a cell `c.variable` of record `u` and member `m`, whose donor is record `d` and member `dm`."""
    imputed = {scope.variables.index(variable): variable for variable in scope.checked}
    number = sql("c.variable")
    values = {i: as_text(name("dm" if scope.in_members(v) else "d", v.qualified), v.type) for i, v in imputed.items()}
    return {
        "table_name": case(number, {index: literal(variable.table.name) for index, variable in imputed.items()}),
        "variable": case(number, {index: literal(variable.name) for index, variable in imputed.items()}),
        "value": case(number, values),
        "member": scope.member_key_text("m") if scope.members else scope.member_text("u"),
        "donor_member": scope.member_key_text("dm") if scope.members else scope.member_text("d"),
    }


def count_cells(db: Database, scope: Scope) -> dict[Variable, int]:
    """How many cells of each imputed variable took part."""
    counts = db.row(sql("SELECT count(*) AS records, coalesce(sum(size), 0) AS members FROM _units"))
    return {variable: counts["members" if scope.in_members(variable) else "records"] for variable in scope.checked}
