"""What the tests share."""

import ipaddress
import json
import socket
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import sweep
from sweep._cli import main
from sweep._methods.interface.task import Task
from sweep._methods.lifetimes import driver
from sweep._methods.selection import execute
from sweep._model.axes import axis_named
from sweep._model.cell import Cell
from sweep._model.chain import reduced
from sweep._model.grid import Grid, cells

ROOT = Path(__file__).parents[2]
SWEEP = (sys.executable, "-m", "sweep")

# A quick cell, alone and with one that no test waits for.
QUICK = {"ends": "open", "M": 8, "kappa": 1400, "replicas": 400}
ENDLESS = QUICK | {"kappa": [1400, 4400]}

# A worker that is given this as `--preload` ends its process at its first task.
DIE_AT_A_TASK = "import os, sweep._scheduling.worker as w; w.execute_all = lambda *_: os._exit(1)"

# Each row names its source. None comes from this code.
REFERENCE = json.loads((ROOT / "tests/data/reference.json").read_text())
MORE = json.loads((ROOT / "tests/data/reference-more.json").read_text())


def cell_of(**arguments):
    names = (*Cell._fields, "temperature")
    physical = {name: value for name, value in arguments.items() if name in names}
    (cell,) = cells(Grid(**physical))
    return cell


def value_on(cell, axis):
    name, bond = axis_named(axis).parameter, axis_named(axis).place
    return dict(getattr(cell, name)).get(bond, 1.0) if bond else getattr(cell, name)


def barrier_of(row):
    return reduced(cell_of(**row["cell"])).harmonic_barrier


def row_name(row):
    usual = {"b": 0.1, "zeta": 10.0, "kT": 1.0}
    return " ".join(f"{k}={v}" for k, v in row["cell"].items() if usual.get(k) != v)


def compute(cell, indices, method="bridge", seed=0, max_time=np.inf):
    """One task's values in the order of `indices`, which must rise. No Dask, no store."""
    driver._engine.cache_clear()  # some tests change how models are built
    indices = np.arange(indices) if np.ndim(indices) == 0 else np.asarray(indices)
    outcome = execute(Task(cell, method, seed, max_time, indices, [], np.inf, True))
    order = np.argsort(outcome.finished)
    np.testing.assert_array_equal(outcome.finished[order], indices)
    return {name: values[order] for name, values in outcome.values.items()}


def assert_stored(ds, spec, complete=True):
    """Whatever `ds` shows of `spec` is, bit for bit, what one plain task a cell computes."""
    for cell in cells(spec):
        found = ds.sel({name: value_on(cell, name) for name in ds.status.dims[:-1]})
        found = found.isel(replica=slice(spec.replicas))
        expected = compute(cell, spec.replicas, spec.method, spec.seed, spec.max_time or np.inf)
        shown = found.status.values != 0
        assert shown.all() or not complete
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name].values[shown], values[: len(shown)][shown])


def assert_same_results(a, b):
    xr.testing.assert_equal(a.load(), b.load())


def assert_matches(row, mean, rel_error, frequency, frequency_error):
    """Within four standard errors of a reference row, whose own error counts too."""
    error = np.hypot(rel_error, row["rel_error"])
    assert abs(mean / row["mean_time"] - 1) < 4 * error, (mean, row["mean_time"], error)
    if "bond_probability" in row:
        p = np.array(row["bond_probability"])
        simulated = "simulation" in row["source"]
        own = np.sqrt(p * (1 - p)) * row["rel_error"] if simulated else 5e-5
        assert (abs(frequency - p) < 4 * np.hypot(frequency_error, own)).all(), (frequency, p)


def files_of(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def write_toml(path, **keys):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items()))
    return path


def cli(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.1)
    return result


def finished_count(store):
    return int((sweep.open(store).status > 0).sum()) if (store / "zarr.json").exists() else 0


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def assert_listens_on_loopback_only(*pids):
    sockets = [s for pid in pids for s in psutil.Process(pid).net_connections()]
    hosts = {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN}
    assert hosts and all(ipaddress.ip_address(host).is_loopback for host in hosts), hosts


def loopback_cluster(workers, **options):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        **options,
    )


def worker_command(address, *options):
    return (
        *(sys.executable, "-m", "dask", "worker", address, "--no-nanny", "--nthreads", 1),
        *("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *options),
    )


def assert_same_law(a, b):
    x, y = a["first_passage_time"], b["first_passage_time"]
    assert abs(x.mean() - y.mean()) < 4 * np.hypot(stats.sem(x), stats.sem(y))
    assert stats.ks_2samp(x.astype(np.float32), y.astype(np.float32)).pvalue > 1e-4  # keep ties
    boundaries = [r["break_bond"] * r["break_sign"] for r in (a, b)]
    table = np.array([(f[:, None] == np.union1d(*boundaries)).sum(axis=0) for f in boundaries])
    assert stats.chi2_contingency(table[:, table.sum(axis=0) >= 10]).pvalue > 1e-4
