"""An ODBC connection string, its driver, and errors that show no password."""

import configparser
import os
import re
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from canceis_db.engine.errors import CanceisError, listed, optional, redacted

_PAIR = re.compile(r"\s*([\w .-]+?)\s*=\s*(\{(?:[^}]|\}\})*\}|(?!\{)[^;]*)\s*(?:;[;\s]*|$)")
_SECRET = re.compile("pwd|password|passphrase|secret|token", re.IGNORECASE)
_NO_DRIVER = re.compile("Can't open lib|IM002|IM003|Data source name not found")
_PACKAGES = (
    "On Debian, install unixodbc with odbc-mariadb for MariaDB and MySQL, or odbc-postgresql. Microsoft has "
    "msodbcsql18 for SQL Server, and Oracle its Instant Client with ODBC."
)
_SECONDS_TO_LOG_IN = 60


def is_odbc(url: str) -> bool:
    return url[:5].lower() == "odbc:"


def library() -> ModuleType:
    try:
        return optional("arrow_odbc", "odbc", "an ODBC connection")
    except CanceisError as error:
        if isinstance(error.__cause__, OSError):
            raise CanceisError(f"an ODBC connection needs a driver manager, and none loaded. {_PACKAGES}") from None
        raise


class Address:
    def __init__(self, url: str) -> None:
        self._pairs: list[tuple[str, str]] = []
        rest = url[5:]
        while found := _PAIR.match(rest):
            self._pairs.append((found[1], found[2].rstrip()))
            rest = rest[found.end() :]
        if rest or not self._pairs:
            raise CanceisError(
                "an ODBC address is as odbc:Driver=name;Server=host;UID=user;PWD=password, or odbc:DSN=name. Put a "
                "password that has ; or { in braces, and write a } in it twice."
            )

    def connect(self) -> Any:
        odbc = library()
        try:
            return self._connect(odbc)
        except odbc.Error as error:
            if not _NO_DRIVER.search(str(error)):
                raise CanceisError(f"the database said: {self.said(error)} Nothing was changed there.") from None
        # Debian calls MariaDB's driver 'MariaDB Unicode'.
        asked, installed = (self._given("driver") or [""])[0], _installed_drivers()
        alike = [own for own in installed if asked and own.lower().startswith(f"{asked.lower()} ")]
        if alike := [own for own in alike if "unicode" in own.lower()] or alike:
            self._pairs = [(key, f"{{{alike[-1]}}}" if key.lower() == "driver" else own) for key, own in self._pairs]
            return self.connect()
        has = f"The installed drivers are {listed(installed)}. " * bool(installed)
        wanted = f"driver '{asked}'" if asked else "data source of that name, or not its driver"
        raise CanceisError(f"ODBC has no {self._without_secrets(wanted)}. {has}{_PACKAGES}")

    def _connect(self, odbc: ModuleType) -> Any:
        text = ";".join(f"{key}={own}" for key, own in self._pairs)
        return odbc.connect(text, autocommit=False, login_timeout_sec=_SECONDS_TO_LOG_IN)

    def _given(self, keys: str | re.Pattern[str]) -> list[str]:
        found = [own for key, own in self._pairs if re.search(keys, key.lower())]
        return [own[1:-1].replace("}}", "}") if own.startswith("{") else own for own in found]

    def _without_secrets(self, text: str) -> str:
        for secret in filter(None, self._given(_SECRET)):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text)
        return text

    def said(self, error: BaseException) -> str:
        text = self._without_secrets(str(error))
        if untyped := re.search(r"(?s)column with name: (.*?) and index .* sensible upper bound", text):
            return f"the column '{untyped[1]}' has no type. Give it one with CAST in the query."
        return redacted(" ".join(re.sub(r"(?s)^.*?Message: (\[[^]]*\] ?)*", "", text).replace("\0", "").split()))


def _installed_drivers() -> list[str]:
    """As unixODBC lists them."""
    drivers = configparser.RawConfigParser(strict=False)
    with suppress(configparser.Error, UnicodeError):
        drivers.read(Path(os.environ.get("ODBCSYSINI", "/etc"), os.environ.get("ODBCINSTINI", "odbcinst.ini")))
    return [own for own in drivers.sections() if drivers.has_option(own, "driver")]
