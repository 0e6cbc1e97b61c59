"""What the methods that draw an action for each recipient share: recipients.sql, and the audit of outcome.sql."""

from collections.abc import Collection, Sequence

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.limits import largest_edited, largest_imputed
from canceis_db.engine.database import Database, Row
from canceis_db.engine.errors import CanceisError, counted, listed
from canceis_db.engine.sql import NULL, TRUE, Part, Sql, alike, literal, name, sql, statement, union_all
from canceis_db.engine.values import group_text
from canceis_db.records.cells import decoded, record_keys, write_cells
from canceis_db.records.derived import warn_of_outdated
from canceis_db.records.editing import list_imputed_before
from canceis_db.records.invention import warn_of_inventions
from canceis_db.records.review import watching_soft_cases
from canceis_db.records.scope import Scope
from canceis_db.store.donors import audit_donors
from canceis_db.store.steps import ReplayDone, Step

# Past both this count and this share of the recipients, overwritten answers are no longer accidents.
_FEW_OVERWRITTEN, _MANY_OVERWRITTEN = 5, 0.03
_ACTION = (
    "STRUCT(donor BIGINT, d_fa DOUBLE, d_fp DOUBLE, d_fpa DOUBLE, excess DOUBLE, probability DOUBLE, chosen BOOLEAN, "
    "soft BOOLEAN, cut_short BOOLEAN, changes {}[])"
)
# A cell that a kernel has filled: its value as a number, and as text if it is one.
VALUE = "STRUCT(variable BIGINT, position BIGINT, number DOUBLE, text VARCHAR)"
# An action's changes give the values, and may name the donor's cells, from which they are then copied exactly.
VALUED_ACTION = _ACTION.format(VALUE)
DONATED_ACTION = _ACTION.format(VALUE.replace(")", ", donor BIGINT, donor_position BIGINT)"))


def refuse_pointers(variables: Sequence[Variable]) -> None:
    """For a method that takes a value to mean the same in every unit."""
    if pointers := [variable.label for variable in variables if variable.pointer]:
        raise CanceisError(
            f"{listed(pointers)} is a pointer, which names a different person in each unit. Impute it with canceis_nim."
        )


def sort_records(step: Step, scope: Scope, action: str) -> int:
    """Give the number of recipients that an action could help."""
    if not step.replay or step.replay.kept is None:
        list_imputed_before(step.db, scope, step.withholds(scope.unit_text("u")))
        exclude(step.db, scope, action)
        _set_aside_unanswered(step, scope)
    if step.replay and step.replay.only_stage:
        raise ReplayDone
    return step.db.value(sql("SELECT count(*) FROM _waiting"))


def exclude(db: Database, scope: Scope, action: str) -> None:
    """Make `_excluded`, `_waiting` and an empty `_actions`."""
    imputed, most = set(scope.checked), largest_imputed(scope.rules)
    hopeless = [
        f"it fails {rule.title}, which names no variable in impute"
        if imputed.isdisjoint(rule.variables) and not rule.soft
        else ""
        for rule in scope.rules
    ]
    rowless = [
        sql(
            "CASE WHEN {has_row} IS NULL THEN {reason} END",
            has_row=scope.has_row(table),
            reason=literal(f"it has no row in '{table.name}' to impute into"),
        )
        for table in scope.base
        if len(scope.base) > 1 and not table.member
    ]
    db.run(
        "recipients.exclude",
        hopeless_rules=hopeless,
        lacks_row=sql("least({reasons})", reasons=rowless) if rowless else NULL,
        most_edited=largest_edited(scope.rules),
        most_imputed=most,
        too_large=f"it has over {most:,} members, the most that these edits allow; impute its members one by one",
    )
    db.run("recipients.queue", action=Sql(action))


def _set_aside_unanswered(step: Step, scope: Scope) -> None:
    if unanswered := [v for of_members in (False, True) for v in _unanswered(step.db, scope, of_members)]:
        cause = f"nobody gave a valid answer to {listed(variable.label for variable in unanswered)}"
        remedy = "out of impute, check its codes, or fill it first with canceis_update or canceis_deduce"
        numbers = [literal(scope.variables.index(variable)) for variable in unanswered]
        lacking = sql("id IN (SELECT id FROM _nonresponse WHERE variable IN ({numbers}))", numbers=numbers)
        set_aside(step.db, lacking, f"{cause}; leave it {remedy}")
        step.warn(f"{cause}, so no record that lacks it can be completed. Leave it {remedy}.")


def _unanswered(db: Database, scope: Scope, of_members: bool) -> list[Variable]:
    rows = name("_members" if of_members else "_units")
    cells = {
        v: {"asked": name(v.asked) if v.description.applies_if else TRUE, "cell": name(v.qualified)}
        for v in scope.checked
        if scope.in_members(v) == of_members
    }
    answers = [statement("recipients.answer", **own) for own in cells.values()]
    early = db.value("recipients.answered_early", rows=rows, answers=answers) if cells else []
    doubtful = (variable for variable, answered in zip(cells, early, strict=True) if not answered)
    return [v for v in doubtful if db.value("recipients.nobody_answered", rows=rows, **cells[v])]


def waiting(db: Database) -> int:
    """Take those who have been served off the waiting list, and count the rest."""
    return db.value("recipients.count_waiting")


def set_aside(db: Database, condition: Sql, reason: str) -> None:
    """Leave the waiting recipients that meet a condition unresolved."""
    db.run("recipients.set_aside", condition=condition, reason=reason)
    db.run(sql("DELETE FROM _waiting WHERE {condition}", condition=condition))


def audit_actions(
    step: Step,
    scope: Scope,
    action: str,
    detail: bool,
    must_match: int = 0,
    remark: Sql = NULL,
    computed: Collection[Variable] = (),
) -> Row:
    """Make the chosen actions, audit every record, and give the counts. `remark` is SQL on an action's row `a`.

    The values of `computed` variables are not their donors' own.
    """
    db = step.db
    detail = detail and not step.replay
    exact = [variable for variable in scope.checked if variable.fits_kernels or variable in computed]
    found = (
        statement("outcome.valued_cells", value=decoded(scope, "cell"))
        if action == VALUED_ACTION
        else statement("outcome.donated_cells", value=decoded(scope, "cell", exact) if exact else NULL)
    )
    if step.replay and step.replay.observer:
        step.replay.observer(scope)
    if not step.audited:
        write_cells(step, scope, found)
        raise ReplayDone
    with watching_soft_cases(step, scope, sql("SELECT id FROM _actions WHERE action.chosen AND action.soft")):
        write_cells(step, scope, found, old_values=detail)
    if detail:
        db.run("outcome.audit_actions", step=step.name, **record_keys(scope))
        db.run("outcome.audit_moments", step=step.name)
    _audit_records(step, scope, detail, must_match, remark)
    counts = db.row("outcome.count", step=step.name)
    if counts["unresolved"]:
        step.warn(f"{counted(counts['unresolved'], 'record')} left unresolved. diagnostics.unresolved says why.")
    if counts["overwritten"] > max(_FEW_OVERWRITTEN, _MANY_OVERWRITTEN * counts["imputed"]):
        step.warn(
            f"{counted(counts['overwritten'], 'reported cell')} changed in records that broke no rule, only so that "
            "imputed values would fit (diagnostics.overwritten). If some blanks mean 'not applicable', give "
            "canceis_variable an applies_if; for the parts of a sum, give canceis_nim prorate := true."
        )
    if counts["soft"]:
        step.warn(
            f"{counted(counts['soft'], 'record')} got a new case of a soft or respected edit, since no action avoided "
            "one. audit.soft_cases lists them."
        )
    warn_of_outdated(step, scope.edits)
    if not step.replay:
        warn_of_inventions(step, scope)
    return counts


def _audit_records(step: Step, scope: Scope, detail: bool, must_match: int, remark: Sql) -> None:
    key, units = [(f"k{index}", kind) for index, kind in enumerate(scope.key_types)], len(scope.home.unit)
    groups = [(f"g{index}", variable.type) for index, variable in enumerate(scope.groups)]
    audit_donors(step, sql("(FROM _units ANTI JOIN _excluded USING (id))"), key[:units], key[units:], groups)
    fixed = {f"g{index}": variable for index, variable in enumerate(scope.groups[:must_match])}
    what = literal(f" with {', '.join(variable.label for variable in fixed.values())} = ")
    values = group_text([(name("u", column), variable.type) for column, variable in fixed.items()])
    within = sql("{what} || {values}", what=what, values=values) if fixed else literal("")
    if fixed and step.db.value(sql("SELECT count(*) FROM _waiting")):
        _explain_unanswered(step, scope, list(fixed), within)
    step.db.run(
        "outcome.audit_records",
        step=step.name,
        **record_keys(scope),
        group=scope.group_text("u"),
        classes=[name(column) for column in fixed],
        alike=alike("u", "pool", fixed),
        within=within,
        remark=remark,
        detail=literal(detail),
    )


def _explain_unanswered(step: Step, scope: Scope, classes: list[str], within: Sql) -> None:
    """Name the variables that nobody answered in a must_match class."""
    about: dict[str, Part] = {
        "classes": [name("u", column) for column in classes],
        "alike": alike("u", "pool", classes),
    }
    queries = []
    for variable in scope.checked:
        rows, cell, _ = scope.rows_with(variable)
        label, number = literal(variable.label), scope.variables.index(variable)
        queries.append(
            statement(
                "outcome.unanswered_in_class", **about, within=within, rows=rows, cell=cell, label=label, number=number
            )
        )
    for found in step.db.rows("outcome.explain_unanswered", unanswered=union_all(queries)):
        others = f", nor in {found['classes'] - 1:,} more of the classes" * (found["classes"] > 1)
        step.warn(
            f"nobody{found['within']} answered {found['label']}{others}. Move a variable from must_match to group_by, "
            "so that donors may come from further away."
        )
