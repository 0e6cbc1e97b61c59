"""Census edit and imputation as SQL, inside DuckDB."""

from canceis_db.runtime.session import connect, install
from canceis_db.version import __version__

__all__ = ["__version__", "connect", "install"]
