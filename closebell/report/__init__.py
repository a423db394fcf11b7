"""A job's report: one small page with no scripts and nothing to fetch, whatever the size of the job."""

import contextlib
import functools
import hashlib
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from closebell import formats
from closebell.report import calibrate, estimate, risk, scan
from closebell.summaries import Summarised
from pricing.kernels.jit import cache_folder

MOST_FAILURES = 100

_CONTENTS = {
    "risk": risk.contents,
    "scan": scan.contents,
    "calibrate": calibrate.contents,
    "estimate": estimate.contents,
}


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """Kept beside the kernels, as compiling them takes longer than a report. One that is lost is compiled again."""

    def __init__(self, folder: Path) -> None:
        # Jinja notices a change to a template, but not one to its settings or its filters.
        sources = Path(__file__).read_bytes() + Path(formats.__file__).read_bytes()
        version = hashlib.sha256(sources + jinja2.__version__.encode()).hexdigest()[:16]
        super().__init__(str(folder), f"template-{version}-%s.cache")

    def load_bytecode(self, bucket: Bucket) -> None:
        with contextlib.suppress(OSError):
            kept = Path(self._get_cache_filename(bucket)).read_bytes()
            checksum, _, code = kept.partition(b"\n")
            if checksum == hashlib.sha256(code).hexdigest().encode():
                bucket.bytecode_from_string(code)

    def dump_bytecode(self, bucket: Bucket) -> None:
        code = bucket.bytecode_to_string()
        with contextlib.suppress(OSError):
            Path(self._get_cache_filename(bucket)).write_bytes(hashlib.sha256(code).hexdigest().encode() + b"\n" + code)


@functools.cache
def templates() -> jinja2.Environment:
    folder = cache_folder()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
        bytecode_cache=_CompiledTemplates(folder) if folder else None,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        name: getattr(formats, name) for name in ("amount", "figure", "percent", "points", "limit_label", "limit_range")
    }
    return environment


def render(results: Summarised, standalone: bool = True) -> str:
    """A whole page, or just what it says, for another page to hold."""
    job = results.job
    common = {"job": job, "summary": results.summary, "failed": results.failures(MOST_FAILURES)}
    return (
        templates()
        .get_template(f"{job.kind}.html")
        .render(common | _CONTENTS[job.kind](results), standalone=standalone)
    )
