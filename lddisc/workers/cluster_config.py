"""The `cluster:` section. Its values end up in a shell script, so each must match a strict pattern."""

import re
from collections.abc import Mapping
from typing import Any

from lddisc.errors import InputError, suggest

KINDS = ("slurm", "pbs", "sge", "lsf")
REQUIRED = ("kind", "cores", "memory")
# Far above any site's limit, and low enough to catch a slip before it floods the queue.
MOST = {"jobs": 10_000, "cores": 4096}
NAME = r"[A-Za-z0-9_][A-Za-z0-9_.@:+,/-]{0,127}", "a name of letters, digits and _ . @ : + , / -"
PATTERNS = {
    "kind": ("|".join(KINDS), f"one of {', '.join(KINDS)}"),
    "memory": (r"(?=[0-9.]*[1-9])[0-9]{1,7}(\.[0-9]{1,3})? ?[MGT]i?B", "a size with its unit, such as 8GB"),
    "walltime": (r"[0-9]{1,4}:[0-5][0-9]:[0-5][0-9]", 'hours:minutes:seconds in quotes, such as "02:00:00"'),
    "queue": NAME,
    "account": NAME,
    "interface": (r"[A-Za-z0-9][A-Za-z0-9_.:-]{0,31}", "the name of a network interface, such as ib0"),
    "host": (r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", "this machine's host name or IPv4 address, with no port"),
}


def check_cluster(cluster: Mapping[str, Any]) -> dict[str, Any]:
    """The section with its defaults and without its nulls, or an InputError. It does not need Dask."""
    settings = {"jobs": 1} | {key: value for key, value in cluster.items() if value is not None}
    for key, value in settings.items():
        if key in MOST:
            is_valid = type(value) is int and 1 <= value <= MOST[key]
            wanted = f"a whole number from 1 to {MOST[key]}"
        elif key in PATTERNS:
            pattern, wanted = PATTERNS[key]
            is_valid = isinstance(value, str) and re.fullmatch(pattern, value) is not None
        else:
            raise InputError(
                f"cluster.{key}: unknown key. {suggest(key, [*MOST, *PATTERNS])} "
                "Other settings of your site belong in Dask's jobqueue.yaml."
            )
        if not is_valid:
            raise InputError(f"cluster.{key}: {value!r:.80} is not allowed. Give {wanted}.")
    for key in REQUIRED:
        if key not in settings:
            raise InputError(f"cluster.{key}: missing. Give the kind, and the cores and memory of one job.")
    if "interface" in settings and "host" in settings:
        raise InputError("cluster.host: give either interface or host, not both.")
    return settings
