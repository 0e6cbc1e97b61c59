"""canceis_undo."""

from canceis_db.dictionary.dictionary import Dictionary
from canceis_db.engine.database import Database, Row
from canceis_db.engine.procedure import Topic, procedure
from canceis_db.store.shapes import check_shapes
from canceis_db.store.undo import known_step, undo_after


@procedure(Topic.PREPARE, "running", undone="VARCHAR")
def canceis_undo(db: Database, name: str) -> list[Row]:
    """Undo a step and all later ones.

    name: the first step to undo
    """
    check_shapes(Dictionary.read(db))
    return [{"undone": step} for step in undo_after(db, known_step(db, name)["sequence"] - 1)]
