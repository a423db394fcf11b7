"""Claim, run and commit tasks."""

import logging

logging.getLogger(__name__).addHandler(logging.NullHandler())
