"""One line of JSON for each event, with the ids that it is about and no secret."""

import datetime as dt
import json
import logging
import re

_FIELDS = ("job", "task", "attempt", "kind", "stage", "worker", "owner", "seconds", "method", "route", "status")
_SECRETS = re.compile(r"(?<=://)([^/:@\s]*:)\S+(?=@)|(password=)[^&\s]+|(closebell_)[\w-]{43}", re.IGNORECASE)
_OURS = ("closebell", "scheduler", "workers", "riskengine", "pricing")


def without_secrets(text: str) -> str:
    """Libraries quote the addresses that they fail to reach, passwords and all."""
    return _SECRETS.sub(lambda found: f"{found[found.lastindex or 0]}***", text)


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": dt.datetime.fromtimestamp(record.created, dt.UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": without_secrets(record.getMessage()),
            **{name: getattr(record, name) for name in _FIELDS if hasattr(record, name)},
        }
        if record.exc_info:
            line["exception"] = without_secrets(self.formatException(record.exc_info))
        return json.dumps(line, default=str)


def log_as_json() -> None:
    """Our own events, and others' warnings, to standard error."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _OURS:
        logging.getLogger(name).setLevel(logging.INFO)
