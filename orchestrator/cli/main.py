"""The commands, their arguments and their exit codes."""

import io
import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.errors import CampaignError, InputError

app = typer.Typer(
    help="Optimise several objectives by deciding which designs to evaluate, with which oracles.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
File = Annotated[Path, typer.Argument(metavar="FILE", help="Read the campaign from this file.")]
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="Use the run in this directory.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the output as JSON.")]
AsSheet = Annotated[
    bool, typer.Option("--csv", help="Print a CSV sheet to fill in for `tell --from`.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep the run in this directory. The default is runs/NAME."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the campaign file, as in budget.cost=200.",
    ),
]
Redo = Annotated[
    list[str] | None,
    typer.Option("--redo", metavar="ORACLE", help="Set this oracle's stored results aside."),
]


Same = Annotated[
    list[str] | None,
    typer.Option(
        "--same",
        metavar="ORACLE@CHANGE",
        help="Declare that this change to an oracle cannot affect its stored results.",
    ),
]


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("oracle-orchestrator"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version and exit.")
    ] = False,
) -> None: ...


@app.command()
def init(
    directory: Annotated[
        Path,
        typer.Argument(
            metavar="[DIR]",
            help="Write the files into this directory. The default is the current directory.",
        ),
    ] = Path(),
) -> None:
    """Write a small example campaign that runs without changes."""
    from orchestrator.cli.setup import write_starter

    write_starter(directory)


@app.command()
def check(
    file: File,
    probe: Annotated[
        bool,
        typer.Option(
            "--probe", help="Run each oracle once, on this machine unless --address is given."
        ),
    ] = False,
    overrides: Overrides = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Show what resuming the run in this directory would change."
        ),
    ] = None,
    redo: Redo = None,
    same: Same = None,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="ADDR", help="Run --probe on the hosts of the Ray cluster at this address."
        ),
    ] = None,
) -> None:
    """Validate a campaign and the files it uses."""
    from orchestrator.cli.setup import check_campaign

    check_campaign(file, overrides or [], probe, against, redo or [], same or [], address)


@app.command()
def run(
    file: File,
    out: Out = None,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="ADDR",
            help="Run on the Ray cluster at this address. The default is RAY_ADDRESS. "
            "If neither is set, or the address is `local`, an embedded Ray is started.",
        ),
    ] = None,
    overrides: Overrides = None,
    digest: Annotated[
        str | None,
        typer.Option(
            "--digest", help="Refuse to run unless `orchestrator digest` prints this fingerprint."
        ),
    ] = None,
    redo: Redo = None,
    same: Same = None,
) -> None:
    """Run a campaign, or resume it if its run directory already holds a run."""
    from orchestrator.cli.running import run_campaign

    if run_campaign(file, out, address, overrides or [], digest, redo or [], same or []):
        # A decision may still be running on its thread, and Python would wait or crash.
        sys.stdout.flush()
        os._exit(130)


@app.command()
def status(
    directory: Directory,
    as_json: AsJson = False,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with 1 if the run is dead, failed or stalled.")
    ] = False,
) -> None:
    """Show the state and progress of a run, whether or not it is still running."""
    from orchestrator.cli.showing import print_status

    if print_status(directory, as_json) and check:
        raise typer.Exit(1)


@app.command(context_settings={"ignore_unknown_options": True})  # This reads -1 as a number.
def workers(
    directory: Directory,
    oracle: Annotated[str, typer.Argument(help="Resize the pool of this oracle.")],
    count: Annotated[int, typer.Argument(metavar="N", help="Give the pool this many workers.")],
) -> None:
    """Resize an oracle's pool of workers. A size of 0 pauses it, and lets running jobs finish."""
    from orchestrator.store import lock, staffing

    staffing.ask_to_resize(directory, oracle, count)
    when = "now" if lock.is_held(directory) else "when the campaign is resumed"
    print(f"The pool has {count} workers {when}." if count else f"The oracle is paused {when}.")


@app.command()
def front(
    directory: Directory,
    as_json: AsJson = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the output as CSV.")] = False,
    predicted: Annotated[
        bool,
        typer.Option(
            "--predicted",
            help="Print up to 20 designs of the front that the model predicts instead.",
        ),
    ] = False,
) -> None:
    """Print the verified, feasible, non-dominated designs."""
    from orchestrator.cli.showing import print_front

    print_front(directory, _form(as_json, as_csv), predicted)


@app.command()
def export(directory: Directory) -> None:
    """Print every job as CSV."""
    from orchestrator.report.tables import jobs_table, write_csv
    from orchestrator.store.reading import read_history

    write_csv(jobs_table(read_history(directory)), sys.stdout)


@app.command()
def report(
    directory: Directory,
    to: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write the report to this file instead of DIR/report.html."
        ),
    ] = None,
) -> None:
    """Write the run's HTML report, by default to DIR/report.html."""
    from orchestrator.result import load_result

    print(load_result(directory).write_report(to))


@app.command()
def ask(
    file: File,
    out: Out = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
    as_csv: AsSheet = False,
    same: Same = None,
) -> None:
    """Open the next manual jobs without starting a driver, and list all open manual jobs."""
    from orchestrator.cli import lab

    lab.ask(file, out, overrides or [], _form(as_json, as_csv), same or [])


@app.command()
def pending(directory: Directory, as_json: AsJson = False, as_csv: AsSheet = False) -> None:
    """List the manual jobs that are waiting for an answer."""
    from orchestrator.cli.lab import print_pending
    from orchestrator.store.reading import read_history

    print_pending(directory, read_history(directory), _form(as_json, as_csv))


def _form(as_json: bool, as_csv: bool) -> str:
    if as_json and as_csv:
        raise InputError("choose one of --json and --csv")
    return "json" if as_json else "csv" if as_csv else "text"


@app.command()
def tell(
    directory: Directory,
    job: Annotated[
        int | None,
        typer.Argument(
            metavar="JOB",
            help="Answer the job with this number, as `orchestrator pending` lists it.",
        ),
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="OUTPUT=VALUE...",
            help="Give the measured value of each output. For a curve, give the path of a file.",
        ),
    ] = None,
    failed: Annotated[
        str | None,
        typer.Option(
            metavar="REASON", help="Record that the job could not be measured, for this reason."
        ),
    ] = None,
    sheet: Annotated[
        Path | None,
        typer.Option(
            "--from",
            metavar="FILE",
            help="Read the answers from this filled-in sheet, which `ask --csv` printed.",
        ),
    ] = None,
    correct: Annotated[bool, typer.Option("--correct", help="Replace an earlier answer.")] = False,
    as_made: Annotated[
        bool,
        typer.Option(
            "--as-made",
            help="Store the result at the design that was actually made, if that differs "
            "from the design asked for. Give the actual values as VARIABLE=VALUE or in the sheet.",
        ),
    ] = False,
) -> None:
    """Record the result of a manual job, or the results in a filled-in sheet."""
    from orchestrator.cli import lab

    if sheet and job is None and failed is None:
        lab.tell_sheet(directory, sheet, correct, as_made)
    elif job is not None and not sheet:
        lab.tell_job(directory, job, values or [], failed, correct, as_made)
    else:
        raise InputError("give either a job's number with its answer, or --from FILE")


@app.command("try")
def try_(
    directory: Directory,
    values: Annotated[
        list[str],
        typer.Argument(metavar="NAME=VALUE...", help="Give the values of the design's variables."),
    ],
) -> None:
    """Queue your own design to be evaluated in full, by the running driver or the next `run`."""
    from orchestrator.cli.running import try_design

    try_design(directory, values)


@app.command()
def watch(
    directory: Directory,
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, help="Listen on this port. The default, 0, picks any free port."
        ),
    ] = 0,
) -> None:
    """Serve the report as a live page, to this machine only. The run is not changed."""
    from orchestrator.watch.server import serve

    serve(directory, port)


@app.command()
def bundle(
    directory: Directory,
    design: Annotated[int, typer.Argument(help="Bundle the design with this number.")],
    to: Annotated[
        Path | None,
        typer.Option(help="Write the archive to this file. The default is NAME-design-N.zip."),
    ] = None,
) -> None:
    """Write one design's values, input decks and results into a zip archive."""
    from orchestrator.campaign.schema.fields import slug
    from orchestrator.report.bundle import write_bundle
    from orchestrator.result import load_result

    history = load_result(directory)._for_the_front()
    file = to or Path(f"{slug(history.campaign.name)}-design-{design}.zip")
    for note in write_bundle(history, directory.resolve(), design, file):
        print(note, file=sys.stderr)
    print(file)


@app.command()
def rerun(
    directory: Directory,
    designs: Annotated[
        list[int] | None,
        typer.Argument(
            metavar="DESIGN...",
            help="Run the designs with these numbers again. The default is the whole front.",
        ),
    ] = None,
    inputs: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Look in this directory for large inputs, which a run keeps only as checksums.",
        ),
    ] = None,
    yes: Annotated[
        bool, typer.Option("--yes", help="Drive rigs without asking for confirmation.")
    ] = False,
) -> None:
    """Run designs again from the run's kept files, and exit with 1 if a value has moved.

    This is the only command on a run directory that executes the run's code, so use it only on a
    run that you trust. It changes nothing in the run.
    """
    from orchestrator.cli import auditing

    if not auditing.rerun(directory, designs or [], inputs, yes):
        raise typer.Exit(1)


@app.command("yield")
def yield_(
    directory: Directory,
    design: Annotated[
        int, typer.Argument(help="Estimate the yield of the design with this number.")
    ],
    scatter: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=SCATTER...",
            help="Assume this scatter for a variable, as in width=0.2 or width=within:1%.",
        ),
    ] = None,
    runs: Annotated[
        int,
        typer.Option(
            min=0,
            max=500,
            help="Queue this many scattered parts to be run, to improve the estimate.",
        ),
    ] = 0,
    as_json: AsJson = False,
) -> None:
    """Estimate the share of built parts that meet every constraint."""
    from orchestrator.cli.yields import print_yield

    print_yield(directory, design, scatter or [], runs, as_json)


@app.command()
def redo(
    directory: Directory,
    jobs: Annotated[
        list[int] | None,
        typer.Argument(metavar="JOB...", help="Run the jobs with these numbers again."),
    ] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Run every failed job again.")] = False,
) -> None:
    """Set jobs aside and queue them to be run again, by the running driver or the next `run`."""
    from orchestrator.cli.running import redo_jobs

    redo_jobs(directory, jobs or [], failed)


@app.command()
def stop(directory: Directory) -> None:
    """Stop a run gracefully: no new jobs start, and the results of running jobs are stored."""
    from orchestrator.store import database, lock

    if lock.is_held(directory):
        lock.request_stop(directory)
        print("The driver will stop once its running jobs are stored.")
    else:
        database.require(directory)
        print("No driver is running there.")


@app.command()
def digest(file: File) -> None:
    """Print a fingerprint of a campaign and its files, for `run --digest`."""
    from orchestrator.inputs import oracle_files
    from orchestrator.inputs.loading import load_runnable

    print(oracle_files.digest(load_runnable(file)))


@app.command()
def schema() -> None:
    """Print the campaign file's JSON Schema, for editors."""
    from orchestrator.inputs.json_schema import json_schema

    print(json.dumps(json_schema(), indent=2))


def _allow_any_text() -> None:
    """Configure stdout so that text that the locale cannot encode raises no error."""
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    if sys.stdout.encoding == "ascii":  # UTF-8 is a superset of ASCII.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    elif sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def main() -> None:
    _allow_any_text()
    try:
        app(prog_name="orchestrator")
    except (InputError, CampaignError, OSError) as error:
        from orchestrator.report.terminal import printable

        print(f"error: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
