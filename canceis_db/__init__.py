"""Census edit and imputation as SQL, inside DuckDB."""

from canceis_db.engine.version import __version__
from canceis_db.session.connection import connect, install

__all__ = ["__version__", "connect", "install"]
