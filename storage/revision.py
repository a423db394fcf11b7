"""Which schema this version's ledger has."""

REVISION = "0006"  # the newest migration
