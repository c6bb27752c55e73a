"""Idempotency keys. A reply is stored in the transaction that earns it, so a retry never acts twice."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import Connection, bindparam, select

from simtell_app.schemas.errors import Invalid
from simtell_app.store.clock import NOW
from simtell_app.store.database import Database, upsert
from simtell_app.store.prepared import Prepared
from simtell_app.store.tables import replays

KEPT_SECONDS = 7 * 86_400
# Up to this length a body is the same whatever the order of its fields. Sorting more would hold up other writers.
_SORTED_CHARACTERS = 100_000

Reply = TypeVar("Reply", bound=BaseModel)

_FIND = Prepared(select(replays.c.fingerprint, replays.c.reply).where(replays.c.key == bindparam("key")))
_STORE = Prepared(replays.insert().inline().values(created_at=NOW))


def _digest(*parts: object) -> str:
    return hashlib.blake2b(json.dumps(parts, sort_keys=True).encode(), digest_size=16).hexdigest()


@dataclass(frozen=True)
class Replay(Generic[Reply]):
    """A request's claim to its first reply. Without a key it finds and stores nothing.

    A key holds within a `scope`: the action and what it acts on. `options` are those of the query.
    """

    key: str | None
    body: BaseModel | None
    reply_type: type[Reply]
    options: tuple[str | None, ...] = ()

    def find(self, connection: Connection, scope: str) -> Reply | None:
        if (row := self._stored(connection, scope)) is None:
            return None
        # Keys that schema 0001 stored have no fingerprint.
        if row.fingerprint and row.fingerprint != self._fingerprint():
            raise Invalid(
                "", "This Idempotency-Key came with another body before. Use a new key for a new request."
            )
        return self.reply_type.model_validate(row.reply)

    def is_used(self, connection: Connection, scope: str) -> bool:
        return self._stored(connection, scope) is not None

    def store(self, connection: Connection, scope: str, reply: Reply) -> Reply:
        """Raises `IntegrityError` if the same key got there first, which a lock on the scope rules out."""
        if self.key is not None:
            _STORE.run(connection, self._row(scope, reply))
        return reply

    def settle(self, database: Database, scope: str, reply: Reply) -> Reply:
        """For a request that changed nothing: store its reply, or give the one that got there first."""
        if self.key is None:
            return reply
        with database.write(durable=False) as connection:
            statement = upsert(connection, replays).values(created_at=NOW).on_conflict_do_nothing()
            connection.execute(statement, self._row(scope, reply))
            return self.find(connection, scope) or reply

    def _stored(self, connection: Connection, scope: str) -> Any:
        rows = [] if self.key is None else _FIND.rows(connection, {"key": _digest(scope, self.key)})
        return rows[0] if rows else None

    def _fingerprint(self) -> str:
        # Without the defaults, so that a field which a later release adds changes nothing.
        text = "null" if self.body is None else self.body.model_dump_json(exclude_defaults=True)
        return _digest(json.loads(text) if len(text) <= _SORTED_CHARACTERS else text, *self.options)

    def _row(self, scope: str, reply: Reply) -> dict[str, object]:
        return {
            "key": _digest(scope, self.key),
            "fingerprint": self._fingerprint(),
            "reply": reply.model_dump(mode="json"),
        }
