"""The guide: a provisional value for each missing cell, which donors are then matched against."""

from dataclasses import dataclass, field

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.dictionary.variables import Variable
from canceis_db.engine.errors import CanceisError, optional


@dataclass(frozen=True)
class Guide:
    # The column that guides each variable; or, if `modelled`, the model's further predictors.
    columns: dict[Variable, Variable] = field(default_factory=dict)
    modelled: bool = False
    predictors: list[Variable] = field(default_factory=list)

    @property
    def variables(self) -> list[Variable]:
        return [*self.columns.values(), *self.predictors]


def read_guide(
    dictionary: Dictionary, given: dict[str, str] | bool | list[str] | None, imputed: list[Variable]
) -> Guide:
    near = dictionary.tables_of(imputed)
    if given is None or given is False:
        return Guide()
    if not isinstance(given, dict):
        optional("lightgbm", "guide", "a model")
        return Guide(modelled=True, predictors=[] if given is True else dictionary.variables_named(given, near))
    columns = {dictionary.variable(key, near): dictionary.variable(column, near) for key, column in given.items()}
    for variable, column in columns.items():
        if variable not in imputed:
            raise CanceisError(f"{variable.label} is not in impute, so there is nothing to guide. Add it there.")
        if column == variable or (column.of_members and not variable.of_members):
            raise CanceisError(f"{column.label} cannot guide {variable.label}. Give another column of the same rows.")
        if (column.textual, column.is_date) != (variable.textual, variable.is_date):
            raise CanceisError(
                f"{column.label} is {column.type} and {variable.label} is {variable.type}. Derive a guide that is "
                f"coded as {variable.label} is, or give it to the model: guide := ['{column.label}']."
            )
    return Guide(columns)
