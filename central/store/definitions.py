"""A system's name, method and models, as they are stored."""

from central.store.checksums import Damage, of_model
from central.store.database import Connection
from shared.messages import Refusal, SystemRef
from shared.system import Definition


def reference_in(db: Connection, name: str) -> tuple[SystemRef, str]:
    """With its method."""
    query = "SELECT id, name, revised, identity, method FROM systems WHERE name = ?"
    if not (row := name.isprintable() and db.execute(query, (name,)).fetchone()):
        raise Refusal(404, f"there is no system {name!r:.140}. PUT its model first.")
    return SystemRef(*row[:4]), row[4]


def definition_in(db: Connection, name: str) -> Definition:
    ref, method = reference_in(db, name)
    query = "SELECT start, CAST(model AS BLOB), checksum FROM revisions WHERE system = ? ORDER BY start"
    rows = db.execute(query, (ref.id,)).fetchall()
    if len(rows) != ref.revised + 1 or any(of_model(ref.id, *row[:2]) != row[2] for row in rows):
        raise Damage(f"the system {name!r}: its stored model is damaged. Restore a backup, or delete it.")
    return Definition(ref, method, tuple(row[:2] for row in rows))
