"""The plain SQL macros that come with the procedures."""

import re
from functools import cache

from canceis_db.engine.sql import template

MACRO_FILES = ("census.generator", "wdi_variables.macros")


@cache
def macro_names(file: str) -> frozenset[str]:
    return frozenset(re.findall(r"TEMP MACRO (\w+)", template(file)))
