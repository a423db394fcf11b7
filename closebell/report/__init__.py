"""A job's report: one small page with no scripts and nothing to fetch, whatever the size of the job."""

import functools

import jinja2

from closebell import formats
from closebell.report import calibrate, estimate, risk, scan
from closebell.summaries import Summarised

MOST_FAILURES = 100

_CONTENTS = {
    "risk": risk.contents,
    "scan": scan.contents,
    "calibrate": calibrate.contents,
    "estimate": estimate.contents,
}


@functools.cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__),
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
