"""The `sweep` command. Each subcommand imports what it needs, so that help is instant."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from sweep._errors import InputError, RunError
from sweep._signals import Terminated, stop_on_signals


class _Path(click.Path):
    """No shell expands the `~` of `--out=~/x`, and nobody means a file named `-` or nothing."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        text = os.path.expanduser(value)
        if not text or (text == "-" and not self.allow_dash):
            self.fail(f"needs a path, not {text!r}", param, ctx)
        if text.startswith("~") and not os.path.exists(text):
            self.fail(f"{text!r} names no user's home: write ./{text} if that is meant", param, ctx)
        return super().convert(text, param, ctx)


_PATH = _Path(path_type=Path)
_STORE = _Path(readable=False)  # as text, which a URL survives
_FOLDER = _Path(path_type=Path, file_okay=False)
_WORKERS = click.IntRange(min=1)
_OUT = click.option("--out", type=_FOLDER, help="Write CSV files and figures into this folder.")
_MAP = click.option(
    "--map", "mapped", nargs=2, metavar="X Y", help="With --out, draw a map over two dimensions."
)
_MAP_NEEDS_OUT = "--map goes with --out"


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)
        except (KeyboardInterrupt, Terminated) as stop:
            # All is saved and closed by now. Python would still wait for withdrawn tasks.
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            os._exit(128 + (stop.signal if isinstance(stop, Terminated) else signal.SIGINT))


@contextlib.contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or 'the files'}: {error.strerror}"
        ) from None


def _print_version(ctx: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from sweep._release import RELEASE

        click.echo(f"breakage-sweep {RELEASE}")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version", is_flag=True, expose_value=False, callback=_print_version, help="Show the release."
)
def main() -> None:
    """Sweep the thermal breakage of a bead-spring chain, and compare it with theory."""


@main.command()
@click.option("--out", type=_FOLDER, default="paper", show_default=True, help="Folder to fill.")
@click.option("--workers", type=_WORKERS, help="Cores to use.  [default: all]")
def paper(out: Path, workers: int | None) -> None:
    """Reproduce the paper's study, and say how far it holds."""
    from sweep._paper_study import reproduce

    with _writing():
        for text in reproduce(out, workers):
            click.echo(text)


@main.command()
@click.argument("file", type=_PATH)
def plan(file: Path) -> None:
    """List the cells of the sweep in FILE, with their costs."""
    from sweep._model.grid import named_bonds
    from sweep._planning import plan
    from sweep._spec.files import read_sweep

    click.echo(plan(spec := read_sweep(file)))
    for bond in named_bonds(spec).values():
        if bond.source:
            click.echo(f"The bond {bond.name!r} is from {bond.source}.")


@main.command()
@click.argument("file", type=_PATH)
@click.option(
    "--store", type=_STORE, metavar="PATH", help="Zarr folder to create, resume or extend."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler.")
@click.option("--tls", type=_FOLDER, help="The scheduler's keys, from `sweep certs`.")
@click.option("--cluster", type=_PATH, metavar="FILE", help="Use a batch system, by its profile.")
@click.option("--print-script", is_flag=True, help="Print the batch job's script, and stop.")
@click.option("--workers", type=_WORKERS, help="Cores here, or with --cluster the most jobs.")
@click.option("--chunk", type=_WORKERS, help="Replicas in each task.  [default: by their cost]")
@click.option("--budget", type=float, help="Core-hours to keep within.  [default: 10000]")
@click.option("--detach", is_flag=True, help="Go on in the background, even after logout.")
@click.option("--quiet", is_flag=True, help="Show no progress.")
@_OUT
@_MAP
def run(
    file: Path,
    store: str | None,
    scheduler: str | None,
    tls: Path | None,
    cluster: Path | None,
    print_script: bool,
    workers: int | None,
    chunk: int | None,
    budget: float | None,
    detach: bool,
    quiet: bool,
    out: Path | None,
    mapped: tuple[str, str] | None,
) -> None:
    """Run, resume or extend the sweep in FILE."""
    for wrong, advice in (
        (scheduler and cluster, "give --scheduler or --cluster, not both"),
        (tls and not scheduler, "--tls goes with --scheduler"),
        (print_script and not cluster, "--print-script goes with --cluster"),
        (mapped and not out, _MAP_NEEDS_OUT),
        (out and detach, "give --out to `sweep report`, once the detached run has finished"),
        (not store and not print_script, "Missing option '--store'."),
    ):
        if wrong:
            raise click.UsageError(advice)
    from sweep._clusters import connect, profile, script
    from sweep._model.grid import labelled_dimensions
    from sweep._scheduling import api, detached
    from sweep._spec.files import read_sweep

    spec = read_sweep(file)
    lists = [n for n, x in labelled_dimensions(spec).items() if x[1:] and not isinstance(x[0], str)]
    if mapped and len({*mapped} & {*lists}) < 2:  # before a long run
        raise InputError(f"--map needs two of the file's lists of numbers: {', '.join(lists)}")
    if cluster:
        batch = profile.read_profile(cluster, workers)
        if print_script:
            click.echo(script.example_script(batch), nl=False)
            return
        target = connect.Target(profile=batch)
    else:
        target = connect.target_of(scheduler, api.worker_count(workers), tls)
    order = api.order_of(spec, store, budget, chunk, not quiet)
    if detach:
        detached.launch(order, target)
        click.echo(f"Detached. See `sweep status {store}`; stop it with `sweep cancel {store}`.")
    elif api.run_on(order, target).store_is_complete:
        click.echo(f"{store} is complete." + ("" if out else f" Next: sweep report {store}"))
    else:
        click.echo(f"This sweep has finished, but an earlier one has not: sweep status {store}")
    if out:
        click.get_current_context().invoke(report, path=store, out=out, mapped=mapped)


@main.command()
@click.argument("path", type=_STORE)
def status(path: str) -> None:
    """Show the progress of the store at PATH, by cell."""
    from sweep._store.reader import local_path
    from sweep._store.status import status

    click.echo(status(local_path(path)))


@main.command()
@click.argument("path", type=_STORE)
def cancel(path: str) -> None:
    """Stop the run on the store at PATH, keeping its results."""
    from sweep._scheduling.api import attach

    if (job := attach(path)).done():
        click.echo(f"Nothing is running on {path}.")
        return
    with _writing():
        job.cancel()
    click.echo(f"Stopped. Run the same sweep on {path} to resume.")


@main.command()
@click.argument("path", type=_STORE)
@click.option(
    "--csv",
    type=_Path(dir_okay=False, allow_dash=True),
    help="Write every variable to this CSV file, or with - to standard output.",
)
@_OUT
@_MAP
def report(path: str, csv: str | None, out: Path | None, mapped: tuple[str, str] | None) -> None:
    """Compare the store at PATH with theory."""
    if mapped and not out:
        raise click.UsageError(_MAP_NEEDS_OUT)
    from sweep._analysis import report, sheets
    from sweep._analysis.comparison import summarise
    from sweep._analysis.reading.view import View
    from sweep._store.reader import open_store

    summary = summarise(view := View(ds := open_store(path)))
    with _writing():
        if csv:
            sheets.write_csv(summary, sys.stdout if csv == "-" else Path(csv))
        if out:
            from sweep._analysis.plots.overview import save_map, save_overviews

            sheets.write_frame(sheets.table(summary), out / "results.csv")
            sheets.write_csv(summary, out / "summary.csv")
            sheets.write_bonds_csv(summary, out / "bonds.csv")
            save_overviews(ds, summary, out)
            if mapped:
                save_map(summary, *mapped, out)
    if csv != "-":
        click.echo(report.table(summary, view))


@main.command()
@click.argument("file", type=_PATH)
@click.option(
    "--model", default="bell", show_default=True, help="bell, dhs, or the TOML file of one chain."
)
@click.option("--temperature", help="For a formula, such as '300 K'.")
@click.option("--kT", "kT", help="For a formula, in place of the temperature.")
@click.option("--free", multiple=True, metavar="NAMES", help="What varies, such as depth,alpha.")
@click.option("--fixed", multiple=True, metavar="NAME=VALUE", help="A parameter to hold.")
@click.option("--force", metavar="HEADING", help="The rupture force, or the force that was held.")
@click.option("--loading-rate", metavar="COLUMN", help="Of a ramp.")
@click.option("--speed", metavar="COLUMN", help="Of a pull through a chain's linker and spring.")
@click.option("--lifetime", metavar="COLUMN", help="Of a hold.")
@click.option("--broken", metavar="COLUMN", help="False where the bond survived.")
@click.option("--min-force", metavar="COLUMN", help="Earlier breaks of a pull were never listed.")
@click.option("--max-force", metavar="COLUMN", help="Later breaks of a pull were never listed.")
@click.option("--min-time", metavar="COLUMN", help="Earlier breaks of a hold were never listed.")
@click.option("--count", metavar="COLUMN", help="The copies that could have broken.")
@click.option("--group", metavar="HEADING", help="Labels rows that are not independent.")
@click.option("--out", type=_FOLDER, default="fit", show_default=True, help="Folder to fill.")
def fit(
    file: Path, model: str, free: tuple[str, ...], fixed: tuple[str, ...], out: Path, **given: Any
) -> None:
    """Fit a formula or a chain to the measurements in FILE.

    Columns are found by their names. A COLUMN is another heading, one value for all rows such as
    '16 pN', or none to leave it out. The table and the figure are written into a folder.
    """
    from sweep._fitting.api import fit
    from sweep._spec.files import read_sweep

    held = {name.strip(): value for name, _, value in (item.partition("=") for item in fixed)}
    if len(held) < len(fixed) or not all(held.values()):
        raise click.UsageError("--fixed needs NAME=VALUE, once for each name")
    keywords = {n: None if x.lower() == "none" else x for n, x in given.items() if x is not None}
    is_file = "." in model or os.path.isfile(model)
    chosen = read_sweep(Path(os.path.expanduser(model))) if is_file else model
    if file.resolve() in ((out / f"fit.{ending}").resolve() for ending in ("csv", "txt")):
        raise InputError(f"the results would replace {file}: give another folder as --out")
    click.echo(result := fit(file, chosen, free=",".join(free) or None, fixed=held, **keywords))
    with _writing():
        result._save(out)


@main.command()
@click.argument("folder", type=_FOLDER, required=False)
@click.option(
    "--days",
    type=click.IntRange(1, 36500),
    default=1095,
    show_default=True,
    help="Days until the certificates expire.",
)
def certs(folder: Path | None, days: int) -> None:
    """Make the keys of a standing cluster.

    FOLDER is by default $SWEEP_TLS, or else ~/.config/breakage-sweep/tls.
    """
    from sweep._clusters import tls

    with _writing():
        tls.make_keys(folder := folder or tls.default_folder(), days)
    click.echo(f"The keys are in {folder}. Give each user ca.pem, client.pem and client.key.")


@main.command()
@click.option("--tls", type=_FOLDER, help="The keys, from `sweep certs`.")
@click.option("--host", help="Address to listen on.  [default: 127.0.0.1; with --join, found]")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=8786,
    show_default=True,
    help="Port of the scheduler.",
)
@click.option("--join", metavar="ADDRESS", help="Start only a worker, for this scheduler.")
@click.option(
    "--cores", type=click.IntRange(0), help="Cores of the worker; 0 starts none.  [default: all]"
)
@click.option(
    "--dashboard", default="127.0.0.1:8787", show_default=True, help="Address of Dask's dashboard."
)
def serve(
    tls: Path | None,
    host: str | None,
    port: int,
    join: str | None,
    cores: int | None,
    dashboard: str,
) -> None:
    """Run a standing scheduler and worker, with mutual TLS."""
    from sweep._clusters import service
    from sweep._clusters.tls import default_folder

    with stop_on_signals():
        service.supervise(
            service.commands(tls or default_folder(), host, port, join, cores, dashboard)
        )
