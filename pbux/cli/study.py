"""`pbux study FILE.toml --out FILE.nc`."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from datetime import timedelta
from time import perf_counter
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from pbux.cli.terminal import STATUS_CODES, complain, listening, say, table
from pbux.cli.user_files import RuleFiles, model_in, rules_in
from pbux.facts import number
from pbux.formats.files import check_writable, replacing, reserving

_MOST_REASONS = 10


def study(
    file: Annotated[
        str, Parameter(help="The study: a TOML file, or scaling-units, scaling-hours or scaling-scenarios.")
    ],
    /,
    *,
    out: Annotated[
        str, Parameter(help="The archive, a .nc file. Points that it holds are not solved again.")
    ],
    rules: RuleFiles = None,
    model: Annotated[
        list[str] | None,
        Parameter(negative="", help="FILE.py:Model, for the study to use by its name. Repeatable."),
    ] = None,
    workers: Annotated[int | None, Parameter(help="Local processes. Default: as the cores allow.")] = None,
    scheduler: Annotated[str | None, Parameter(help="Address of a Dask scheduler to use instead.")] = None,
    summary: Annotated[
        str | None, Parameter(help="Where to write the table: .csv, .xlsx, .md or .tex.")
    ] = None,
    figures: Annotated[str | None, Parameter(help="A folder for the figures, each as a file.")] = None,
    figure_format: Annotated[Literal["pdf", "svg", "png"], Parameter(help="Of those files.")] = "pdf",
    report: Annotated[str | None, Parameter(help="Where to write the report, an HTML page.")] = None,
) -> int:
    """Solve every point of a study, and keep the results in one archive."""
    from pbux.batch import summary as tables  # Dask is slow to import, and the other commands do without
    from pbux.batch.studies import run_study
    from pbux.report import write_report, write_table
    from pbux.report.study_table import check_table_target

    if summary is not None:
        check_table_target(summary)
    if figures is not None:
        check_writable(figures, folder=True)
    if report is not None:
        check_writable(report)
    with reserving(summary, report, resumed=out):
        own_rules, own_models = rules_in(rules), list(map(model_in, model or ()))
        with _showing_progress():
            archive = run_study(
                file, rules=own_rules, models=own_models, out=out, workers=workers, scheduler=scheduler
            )
    rows = tables.summary(archive)
    if summary is not None:
        write_table(archive, summary)
    if figures is not None:
        _write_figures(archive, figures, figure_format)
    if report is not None:
        write_report(archive, report)
    written = (path for path in (out, summary, figures, report) if path is not None)
    say("\n".join([*_lines(rows), *(f"Wrote {path}" for path in written)]))
    return next((code for status, code in STATUS_CODES.items() if (rows.status == status).any()), 0)


def _write_figures(archive: Any, folder: str, suffix: str) -> None:
    from pbux.formats.tables.text import snake_case
    from pbux.report import save_figure
    from pbux.report.page import sweep_figures
    from pbux.report.sweeps import Sweep

    with replacing(folder) as draft:
        draft.mkdir()
        for name, figure in sweep_figures(archive, Sweep(archive)).items():
            save_figure(figure, draft / f"{snake_case(name)}.{suffix}")


def _lines(rows: Any) -> list[str]:
    keys = list(rows.columns[: rows.columns.get_loc("status")])
    labels = [[str(value) for value in row] for row in rows[keys].fillna("").to_numpy(object)]
    figures = zip(labels, rows.status, rows.objective, rows.gap, rows.seconds, strict=True)
    cells = (
        [*point, status, number(objective), number(100 * gap, 4), number(seconds, 1)]
        for point, status, objective, gap, seconds in figures
    )
    reasons = [
        ", ".join(map(" ".join, zip(keys, point, strict=True))) + (": " if keys else "") + why.splitlines()[0]
        for point, why in zip(labels, rows.reason, strict=True)
        if why
    ]
    return [
        ", ".join(f"{count} {status}" for status, count in rows.status.value_counts().items()),
        *reasons[:_MOST_REASONS],
        "",
        *table([*keys, "status", "objective $", "gap %", "seconds"], cells),
        "",
    ]


class _Progress(logging.Handler):
    """A bar on a terminal, and a line for each point in a log."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn

        super().__init__()
        self.bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self.task = self.bar.add_task("checking the points", total=None)
        self.first: tuple[int, float] | None = None  # points kept from an earlier run say nothing of the pace

    def emit(self, record: Any) -> None:
        done, total, text = record.args["done"], record.args["total"], record.getMessage()
        kept, started = self.first = self.first or (done, perf_counter())
        if kept < done < total:
            left = (perf_counter() - started) * (total - done) / (done - kept)
            text += f", about {timedelta(seconds=round(left))} left"
        self.bar.update(self.task, completed=done, total=total, description=text)
        if not sys.stderr.isatty():
            complain(text)


@contextmanager
def _showing_progress() -> Iterator[None]:
    handler = _Progress()
    with (
        listening("pbux.sweep", logging.INFO, handler),
        handler.bar if sys.stderr.isatty() else nullcontext(),
    ):
        yield
