"""Run by Alembic, inside the transaction that `storage.migrate` opens."""

from alembic import context

from storage.schema import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
