"""Steps that the user's own SQL decides."""

from canceis_db.methods.prepare import derive, update  # noqa: F401
