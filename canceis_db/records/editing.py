"""Finds what is wrong with the staged records. `_failures` and `_nonresponse` refer to them by id."""

from collections.abc import Callable, Iterable, Sequence

from canceis_db.dictionary.variables import Variable
from canceis_db.edits.limits import MAX_REPLICATED_RULES, largest_edited
from canceis_db.edits.rules import Edit, Rule
from canceis_db.edits.to_sql import failures_query
from canceis_db.engine.database import Database
from canceis_db.engine.errors import CanceisError, counted
from canceis_db.engine.sql import FALSE, NULL, Sql, any_of, literal, name, sql, statement, union_all
from canceis_db.records.scope import Scope, missing_column
from canceis_db.records.staging import stage
from canceis_db.store.changes import AS_REPORTED
from canceis_db.store.steps import Step

# A row that lacks one of them is unpacked into them all.
_CHECKED_TOGETHER = 30


def edit_records(
    step: Step,
    scope: Scope,
    rows: str | None = None,
    respected: Sequence[Edit] = (),
    ordered: bool = True,
    elsewhere: Callable[[], bool] = lambda: False,
) -> None:
    """Stage a step's records, find what is wrong with them, and audit that. Nobody fails a `respected` edit.

    `elsewhere` may do the work of `find_faults`, and says whether it has.
    """
    if step.replay and step.replay.kept is not None:
        return
    step.db.progress.begin("stage")
    stage(scope, rows, ordered)
    if not step.replay:
        step.dictionary.code_lists.record(step.name, scope.code_lists)
    step.db.progress.begin("edit")
    check_digits(step.db, scope, [variable for rule in scope.rules for variable in rule.variables if variable.whole])
    if largest := unedited_above(step.db, scope):
        step.warn(
            f"units of over {largest:,} members were not edited, since the rules would be replicated over "
            f"{MAX_REPLICATED_RULES:,} times. Write a rule on several positions as a count, or use per := 'member'."
        )
    if not elsewhere():
        find_faults(step.db, scope, respected)
    _mark_unparsed(step.db, scope)
    if step.audited:
        _audit_failures(step, scope, {edit.name for edit in respected})
        _warn_of_words(step, scope)


def find_faults(db: Database, scope: Scope, respected: Sequence[Edit]) -> None:
    later = {edit.name for edit in respected}
    find_failures(db, scope, {number: rule for number, rule in enumerate(scope.rules) if rule.edit not in later})
    find_nonresponse(db, scope)


def check_digits(db: Database, scope: Scope, variables: Iterable[Variable]) -> None:
    """Refuse a variable with a value that a kernel, which works in doubles, would take for another."""
    for variable in dict.fromkeys(variables):
        if not variable.fits_kernels:
            rows, cell = name("_members" if scope.in_members(variable) else "_units"), name(variable.qualified)
            back = variable.from_kernel(variable.kernel_operand(cell))
            rounded = "SELECT CAST(min({cell}) AS VARCHAR) FROM {rows} WHERE TRY({back}) IS DISTINCT FROM {cell}"
            if value := db.value(sql(rounded, rows=rows, cell=cell, back=back)):
                raise CanceisError(
                    f"{variable.label} has values such as {value}, with too many digits to compute with exactly. "
                    "If they are codes or identifiers, load them as text."
                )


def unedited_above(db: Database, scope: Scope) -> int | None:
    """The most members that the rules can be replicated for, if some unit has more."""
    largest = largest_edited(scope.rules)
    over = scope.members and db.value(sql("SELECT max(size) > {largest} FROM _units", largest=largest))
    return largest if over else None


def find_failures(db: Database, scope: Scope, rules: dict[int, Rule]) -> None:
    """Fill `_failures(id, rule, positions, soft)` with the failures of the numbered rules."""
    db.run("records.no_failures")
    if rules:
        failures = failures_query(rules, scope.keys)
        if largest := unedited_above(db, scope):
            failures = statement("records.without_oversized", failures=failures, keys=scope.keys, largest=largest)
        db.run(
            "records.find_failures",
            failures=failures,
            keys=scope.keys,
            positions=scope.failure_positions(),
            soft=[number for number, rule in rules.items() if rule.soft],
        )


def find_nonresponse(db: Database, scope: Scope) -> None:
    """Fill `_nonresponse(id, position, variable, reason)`. A variable is its index in `scope.variables`."""
    db.run("records.no_nonresponse")
    for of_members in (False, True):
        alike = [variable for variable in scope.checked if scope.in_members(variable) == of_members]
        for start in range(0, len(alike), _CHECKED_TOGETHER):
            checked = alike[start : start + _CHECKED_TOGETHER]
            lacking = [_lacking(variable) for variable in checked]
            rows, _, position = scope.rows_with(checked[0])
            db.run(
                "records.find_nonresponse",
                rows=rows,
                position=position,
                variables=[scope.variables.index(variable) for variable in checked],
                lacking=lacking,
                missing=[name(missing_column(variable)) for variable in checked],
                incomplete=any_of(lacking),
            )


def _mark_unparsed(db: Database, scope: Scope) -> None:
    unparsed = db.run(sql("SELECT DISTINCT table_name, variable FROM audit.unparsed"))
    for variable in scope.checked:
        if (variable.table.name, variable.name) in unparsed:
            rows, _, position = scope.rows_with(variable)
            member = scope.member_key_text("m") if scope.in_members(variable) else scope.member_text("u")
            db.run(
                "records.mark_unparsed",
                rows=rows,
                position=position,
                unit=scope.unit_text("u"),
                member=member if variable.of_members else NULL,
                number=scope.variables.index(variable),
                table_name=variable.table.name,
                variable=variable.name,
                missing_words=variable.missing_words,
            )


def _lacking(variable: Variable) -> Sql:
    """A question that may have been skipped is not missing, though its answer can be invalid."""
    lacking = sql("{value} IS NULL", value=name(variable.qualified))
    if not variable.description.applies_if:
        return lacking
    wanted = "({lacking} AND ({asked} IS true OR {missing} IS false))"
    return sql(wanted, lacking=lacking, asked=name(variable.asked), missing=name(missing_column(variable)))


def list_imputed_before(db: Database, scope: Scope, withheld: Sql = FALSE) -> None:
    """Make `_imputed_before(id)`: the records in which one of this step's variables was imputed, or is an outlier."""
    listed = db.run(sql("SELECT DISTINCT table_name, variable FROM audit.outliers"))
    outlying = [_outlying(scope, v) for v in scope.checked if (v.table.name, v.name) in listed]
    db.run(
        "recipients.list_imputed_before",
        outlying=union_all(outlying) if outlying else sql("SELECT id FROM _units LIMIT 0"),
        imputed=[sql("[{t}, {v}]", t=literal(v.table.name), v=literal(v.name)) for v in scope.checked],
        as_reported=AS_REPORTED,
        per_member=literal(scope.per_member),
        withheld=withheld,
        unit=scope.unit_text("u"),
        member=scope.member_text("u"),
    )


def _outlying(scope: Scope, variable: Variable) -> Sql:
    rows, cell, _ = scope.rows_with(variable)
    member = scope.member_key_text("m") if scope.in_members(variable) else scope.member_text("u")
    return statement(
        "recipients.outlying",
        rows=rows,
        cell=variable.kernel_operand(cell),
        unit=scope.unit_text("u"),
        member=member if variable.of_members else NULL,
        table_name=literal(variable.table.name),
        variable=literal(variable.name),
    )


def _warn_of_words(step: Step, scope: Scope) -> None:
    """Text that other programs write for a blank is an answer here, and would go unimputed in silence."""
    counts = [
        statement(
            "records.blank_words",
            label=literal(variable.label),
            rows=name("_members" if scope.in_members(variable) else "_units"),
            cell=name(variable.qualified),
        )
        for variable in scope.checked
        if variable.type == "VARCHAR" and variable.codes is None and variable.description.missing is None
    ]
    for found in step.db.rows(sql("FROM ({counts}) ORDER BY ALL", counts=union_all(counts))) if counts else ():
        step.warn(
            f"{found['label']} is the text '{found['word']}' in {counted(found['cells'], 'cell')}, which counts as an "
            "answer. List it in canceis_variable's missing, or give missing := [] if it is one."
        )


def _audit_failures(step: Step, scope: Scope, later: set[str]) -> None:
    """Record the step's rules, and copy `_failures` and `_nonresponse` to the audit under the user's names."""
    step.db.insert(
        sql("audit.rules"),
        [
            {
                "step": step.name,
                "edit": rule.edit,
                "rule": rule.name,
                "role": "respected" if rule.edit in later else "soft" if rule.soft else "hard",
                "fail_if": rule.text,
            }
            for edit in scope.edits
            for rule in edit.rules
        ],
    )
    step.db.run(
        "records.audit_failures",
        step=step.name,
        unit=scope.unit_text("u"),
        member=scope.member_text("u"),
        own_position=scope.own_position("u"),
        edits=[rule.edit for rule in scope.rules],
        rules=[rule.name for rule in scope.rules],
        variables=[variable.label for variable in scope.variables],
    )
