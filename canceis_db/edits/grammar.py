"""The signs and words that are SQL's own, as against the names of cells and labels."""

import re

from canceis_db.dictionary.spelling import MARKS

_NAME = rf'"(?:[^"]|"")+"|[^\W\d][\w{MARKS}]*'
TOKEN = re.compile(
    rf"""(?P<space>\s+|--[^\n]*|/\*.*?\*/)
      | (?P<string>(?P<type>(?i:date|time|timestamp|timestamptz)\s*)?'(?:[^']|'')*')
      | (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?(?!\w))
      | (?P<rows>{_NAME})\.\*
      | (?:(?P<table>{_NAME})\.)?(?P<name>{_NAME})
      | (?P<sign><<|>>|<=|>=|<>|!=|==|//|\*\*|::|\|\||&&|\^@|!?~~?|[-+*/%^&|(),<>=≤≥≠:\[\]])""",
    re.VERBOSE | re.DOTALL,
)
COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
CASE_WORDS = ("case", "when", "then", "else", "end")
_SIGNS = {"≤": "<=", "≥": ">=", "≠": "<>", "==": "=", "!=": "<>"}
_KEYWORDS = ("and", "or", "not", "in", "between", "is", "null", "true", "false")
# A variable or a label of such a name comes first.
_WORDS = {"like", "ilike", "glob", "similar", "to", "escape", "distinct", "from", "for", "where", "as", "interval"}
_WORDS |= {"collate", "lambda", "isnull", "notnull"}
# Before a bracket.
_FORMS = {"count", "sum", "filter", "cast", "try_cast", "extract", "position", "substring", "trim"}
_FORMS |= {"exists", "any", "some", "all", "over"}
_UNITS = re.compile(r"(year|month|week|day|hour|minute|second)s?")
_LAMBDA = re.compile(r"\blambda\s+([\w\s,]+):", re.IGNORECASE)
_CASE = re.compile(r"\bcase\b(?!\s*[=<>!]).*\bwhen\b(?!\s*[=<>!])", re.IGNORECASE | re.DOTALL)
_COMPARED = re.compile(r"\s*[=<>!]")


def plain(token: re.Match[str]) -> str:
    """A sign or a number as sqlglot takes it."""
    if not token["number"]:
        return _SIGNS.get(token[0], token[0])
    # To SQL, a point at either end of a number could join it to its neighbour.
    return re.sub(r"^(?=\.)|(?<=\.)$", "0", token[0].replace("_", ""))


class Grammar:
    """That of one text, in which `end` is a keyword only beside a CASE."""

    def __init__(self, text: str) -> None:
        self._text = text
        if "--" in text or "/*" in text:
            text = TOKEN.sub(lambda token: " " if token["space"] else token[0], text)
        self._has_case = bool(_CASE.search(text))
        # The parameters of its lambdas.
        self.bound = {word.strip().lower() for found in _LAMBDA.findall(text) for word in found.split(",")}

    def has(self, word: str, before: list[str], end: int, names_variable: bool, called: bool) -> bool:
        """The word that follows those `before`, and stops at `end`, is SQL's."""
        if word in _KEYWORDS or word in self.bound or (self._has_case and word in CASE_WORDS):
            return True
        # A type, a collation, or a part of a date.
        if word and (before[-1:] in (["as"], ["::"], ["collate"]) or before[-2:] == ["extract", "("]):
            return True
        if before[-1:] == ["double"] and word == "precision":
            return True
        if before[-2:] == ["trim", "("] and word in ("both", "leading", "trailing"):
            return True
        if _UNITS.fullmatch(word) and "interval" in before and not called and re.match(r"[0-9')]", before[-1]):
            return True
        if called and word in _FORMS:
            return True
        return word in _WORDS and not names_variable and not _COMPARED.match(self._text, end)
