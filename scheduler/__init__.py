"""Requests, their split into tasks, dispatch, and the HTTP API."""

import logging

logging.getLogger(__name__).addHandler(logging.NullHandler())
