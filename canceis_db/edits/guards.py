"""Where a record's cells give an error, such as the root of a negative number, a formula's value is NULL."""

from sqlglot import exp


def as_subquery(text: str) -> exp.Expr:
    """SQL that must stay outside every TRY, which takes no subquery."""
    node = exp.Var(this=text)
    node.meta["subquery"] = True
    return node


def guarded(node: exp.Expr) -> exp.Expr:
    """With a TRY around each largest part that can have one."""
    # Whether an error in one side of an AND or an OR is met would depend on the order in which DuckDB tries them.
    if isinstance(node.unnest(), exp.Connector | exp.Not) or any(
        "subquery" in part.meta for part in node.find_all(exp.Var)
    ):
        _guard_parts(node)
    elif isinstance(node, exp.Binary | exp.Func | exp.Unary | exp.Predicate):
        return exp.Anonymous(this="try", expressions=[node.copy()])
    return node


def _guard_parts(node: exp.Expr) -> None:
    for part in list(node.iter_expressions()):
        if isinstance(part, exp.Tuple | exp.If):
            _guard_parts(part)
        elif (own := guarded(part)) is not part:
            part.replace(own)
