"""Who may use the service. Only a token's hash is stored."""

import datetime as dt
import hashlib
import secrets
from typing import NamedTuple

import sqlalchemy as sa

from storage.clock import now
from storage.database import Database
from storage.schema import tokens

ROLES = ("reader", "submitter", "admin")  # each may do all that those before it may
PREFIX = "closebell_"  # so that a leaked token can be searched for


class Token(NamedTuple):
    name: str
    role: str
    created_at: dt.datetime
    revoked_at: dt.datetime | None

    def may_act_as(self, role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def may_change(self, owner: str) -> bool:
        """Whether it may cancel and retry that owner's jobs."""
        return self.may_act_as("submitter" if owner == self.name else "admin")


_TOKENS = sa.select(*tokens.c[Token._fields])
_LIVE = tokens.c.revoked_at.is_(None)


def _hash(secret: str) -> str:
    """A quick hash will do: the secret is 256 random bits, not a password."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, database: Database) -> None:
        self.database = database

    def create(self, name: str, role: str) -> str | None:
        """The secret, which cannot be had again; or None if a live token has this name."""
        secret = PREFIX + secrets.token_urlsafe(32)
        new = self.database.insert_new(tokens).values(hash=_hash(secret), name=name, role=role, created_at=now())
        with self.database.writing() as connection:
            return secret if connection.execute(new.returning(tokens.c.name)).first() else None

    def find(self, secret: str) -> Token | None:
        with self.database.reading() as connection:
            row = connection.execute(_TOKENS.where(tokens.c.hash == _hash(secret), _LIVE)).first()
        return None if row is None else Token._make(row)

    def revoke(self, name: str) -> bool:
        with self.database.writing() as connection:
            revoked = tokens.update().where(tokens.c.name == name, _LIVE).values(revoked_at=now())
            return bool(connection.execute(revoked).rowcount)

    def every(self) -> list[Token]:
        with self.database.reading() as connection:
            return list(map(Token._make, connection.execute(_TOKENS.order_by(tokens.c.name, tokens.c.created_at))))
