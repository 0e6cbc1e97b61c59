"""Records a step's donors, packed where their key allows."""

from collections.abc import Sequence

from canceis_db.engine.sql import NULL, Sql, name, statement
from canceis_db.engine.values import fits_bigint, group_text, key_text
from canceis_db.store.steps import Step

# A column's name and type.
Column = tuple[str, str]


def audit_donors(
    step: Step, donors: Sql, unit: Sequence[Column], member: Sequence[Column], groups: Sequence[Column]
) -> None:
    """`donors` has `size` and the columns given, the unit key's first being k0."""
    packed = len(unit) == 1 and fits_bigint(unit[0][1])
    if packed:
        others = [name("size"), *(name(column) for column, _ in dict.fromkeys([*member, *groups]))]
        donors = statement("outcome.pack_donors", donors=donors, others=others)
    own, part, group = ([(name("u", column), kind) for column, kind in key] for key in (unit, member, groups))
    step.db.run(
        "outcome.audit_donors",
        step=step.name,
        donors=donors,
        unit=key_text(own),
        member=key_text(part),
        group=group_text(group),
        bits=name("bits") if packed else NULL,
    )
