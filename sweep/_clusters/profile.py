"""A batch system's profile: which dask-jobqueue class to use, and how to call it."""

import inspect
import os
import re
from pathlib import Path
from typing import Any

from sweep import _values as values
from sweep._clusters.addresses import LOOPBACK_HTTP
from sweep._clusters.script import WORKER_ARGUMENTS, Profile, example_script, jobqueue
from sweep._errors import InputError, suggestion
from sweep._spec.files import read_toml

_OURS = ("cluster", "max_jobs", "tls", "shared_temp_directory", "scheduler_options")
_SET_HERE = ("self", "scheduler", "name", "security", "protocol")
# Keys that hold lists, and their former names.
_LISTS = {
    "worker_extra_args": "extra",
    "job_script_prologue": "env_extra",
    "job_extra_directives": "job_extra",
    "job_directives_skip": "header_skip",
}
_HINTS = {"walltime": "this system takes none: leave it out, or use job_extra_directives"}
_SHORTEST_WALLTIME = 40  # seconds


def _cluster_name(given: Any) -> str:
    """The name of dask-jobqueue's class, from the word that the user gave."""
    names = {
        name.lower().removesuffix("cluster"): name
        for name, kind in vars(jobqueue()).items()
        if getattr(kind, "job_cls", None)
    }
    if given is None:
        raise ValueError(f"cluster is required: use {', '.join(names)}")
    if (word := str(given).strip().lower().removesuffix("cluster")) not in names:
        raise ValueError(f"cluster: {given!r} is not known: {suggestion(word, names)}")
    return names[word]


def _job_keys(cluster: str) -> list[str]:
    """The arguments of that class's jobs that a profile may set."""
    classes = getattr(jobqueue(), cluster).job_cls.__mro__
    parameters = (p for c in classes for p in inspect.signature(c.__init__).parameters.values())
    return [
        p.name for p in parameters if p.kind == p.POSITIONAL_OR_KEYWORD and p.name not in _SET_HERE
    ]


def _seconds(walltime: str, cluster: str) -> int:
    text = f"{walltime}:00" if cluster == "LSFCluster" else walltime
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text)):
        form = "HH:MM" if cluster == "LSFCluster" else "HH:MM:SS"
        raise ValueError(f'walltime: write {walltime!r} as "{form}"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    if (total := ((days * 24 + hours) * 60 + minutes) * 60 + seconds) < _SHORTEST_WALLTIME:
        raise ValueError(f"walltime: {walltime} is too short: allow {_SHORTEST_WALLTIME} s or more")
    return total


def _configured(section: str, keys: list[str]) -> dict[str, Any]:
    """What the user or the site has set in Dask's configuration, as in a jobqueue.yaml."""
    import dask.config

    shipped, found = dask.config.merge(*dask.config.defaults), {}
    if dask.config.get(f"jobqueue.{section}", None) is None:
        raise ValueError(f"config_name: Dask's configuration has no jobqueue.{section}")
    for key in keys:
        name = f"jobqueue.{section}.{'name' if key == 'job_name' else key}"
        if (value := dask.config.get(name, None)) != dask.config.get(name, None, config=shipped):
            found[key] = value
    return {key: value for key, value in found.items() if value is not None}


def _with_lists(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys, with those that hold lists under their present names, and as lists."""
    keys = dict(keys)
    for key, former in _LISTS.items():
        if former in keys and not keys.get(key):  # with both, dask-jobqueue warns
            keys[key] = keys.pop(former)
        if isinstance(keys.get(key), str):
            keys[key] = [keys[key]]
    return keys


def _folder(given: Any) -> Path:
    """A folder's absolute path, as a shell would read it."""
    text = os.path.expanduser(os.path.expandvars(given)) if isinstance(given, str) else ""
    if not text:
        raise ValueError(f"{given!r} is not the path of a folder")
    if unknown := re.search(r"^~[^/]*|\$\{?\w+\}?", text):
        raise ValueError(f"{unknown[0]} is not known here: set it, or write the path out")
    return Path(text).absolute()


def _parse(table: dict[str, Any], workers: int | None) -> Profile:
    """A profile from its table, with Dask's own configuration for what that leaves out."""
    cluster = _cluster_name(next((v for k, v in table.items() if k.lower() == "cluster"), None))
    keys = _job_keys(cluster)
    given = _with_lists(values.known_keys(table, [*_OURS, *keys], _HINTS))
    section = given.setdefault("config_name", getattr(jobqueue(), cluster).job_cls.config_name)
    given = _with_lists(_configured(section, [*_OURS[-2:], *keys])) | given

    def read(key: str, parse: Any, default: Any = None) -> Any:
        if (value := given.get(key, default)) is None:
            raise ValueError(f"{key} is required")
        return values.parsed(key, parse, value)

    options = {key: value for key, value in given.items() if key not in (*_OURS, "log_directory")}
    options["cores"], options["memory"] = read("cores", values.whole(1)), read("memory", str)
    if "disk" in keys:
        options["disk"] = read("disk", str)
    options["processes"] = read("processes", values.whole(1, options["cores"]), 1)
    options.setdefault("nanny", options["processes"] > 1)
    options.setdefault("job_name", "sweep-worker")
    extra = list(WORKER_ARGUMENTS)
    if "walltime" in keys:
        options["walltime"] = read("walltime", str)
        walltime = _seconds(options["walltime"], cluster)
        if cluster != "SLURMCluster" and "-" in options["walltime"]:  # only Slurm counts days
            options["walltime"] = f"{walltime // 3600}:{options['walltime'].partition(':')[2]}"
        # A worker retires before its walltime even if it took two margins to start.
        margin = min(max(walltime // 10, 8), 300)
        extra += ["--lifetime", f"{walltime - margin * 5 // 2}s"]
        extra += ["--lifetime-stagger", f"{margin // 2}s"]
    options["worker_extra_args"] = extra + options.get("worker_extra_args", [])
    max_jobs = read("max_jobs", values.whole(1), 1) if workers is None else workers
    encrypted = (
        read("tls", lambda value: values.choice("true", "false")(str(value)), True) == "true"
    )
    shared = read("shared_temp_directory", _folder, "~/.cache/breakage-sweep")
    logs = read("log_directory", _folder) if given.get("log_directory") else None
    scheduler = {"dashboard_address": LOOPBACK_HTTP} | read("scheduler_options", dict, {})
    return Profile(cluster, max_jobs, encrypted, shared, logs, scheduler, options)


def read_profile(path: Path, workers: int | None = None) -> Profile:
    """Read and check a profile's TOML file. `workers` overrides its `max_jobs`."""
    table = read_toml(path)
    try:
        profile = _parse(table, workers)
        example_script(profile)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: {error}") from None
    return profile
