"""The one record of jobs, tasks and results."""

from storage.blobs import Blobs
from storage.database import Database
from storage.jobs import Jobs
from storage.migrate import ensure_current
from storage.tasks import Tasks
from storage.tokens import Tokens


class Ledger:
    def __init__(self, url: str) -> None:
        self.database = Database(url)
        self.blobs = Blobs(self.database)
        self.jobs = Jobs(self.database, self.blobs)
        self.tasks = Tasks(self.database, self.blobs)
        self.tokens = Tokens(self.database)
        try:
            ensure_current(self.database)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.database.close()
