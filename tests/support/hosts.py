"""Hosts on one machine: network namespaces on a bridge, with no route to anywhere else."""

import contextlib
import os
import signal
import subprocess
from typing import NamedTuple

_LONGEST_LIFE = "900"  # seconds, for any process on a host, even if the test itself is killed


def _ip(*arguments, **options):
    return subprocess.check_output(["ip", *arguments], text=True, timeout=30, **options)


class Host(NamedTuple):
    name: str
    address: str

    def command(self, *command, hidden=None):
        """`command` as run on this host, where the folder `hidden` looks empty."""
        if hidden:
            command = ("sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', hidden, *command)
        here = ("ip", "netns", "exec", self.name)  # with mounts of its own, too
        return [*here, "timeout", "--signal=KILL", _LONGEST_LIFE, *map(str, command)]

    def nft(self, rules):
        _ip("netns", "exec", self.name, "nft", "-f", "-", input=rules)

    def kill(self):
        """Every process on it, without warning."""
        for pid in _ip("netns", "pids", self.name).split():
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)


@contextlib.contextmanager
def cut(one, other):
    """Packets between two hosts vanish on arrival, so neither sender is told."""
    for here, there in ((one, other), (other, one)):
        chain = f"type filter hook input priority 0; ip saddr {there.address} drop;"
        here.nft(f"table ip cut {{\n chain arriving {{ {chain} }}\n}}\n")
    try:
        yield
    finally:
        for here in (one, other):
            here.nft("delete table ip cut\n")


@contextlib.contextmanager
def network(count):
    """The bridge has a namespace too, so this machine's own network is left as it is."""
    with contextlib.ExitStack() as stack:

        def new_host(number):
            host = Host(f"sweep-{os.getpid()}-{number}", f"10.77.0.{number}")
            _ip("netns", "add", host.name)
            stack.callback(_ip, "netns", "delete", host.name)
            stack.callback(host.kill)
            return host

        def configure(host, *lines):
            _ip("-netns", host.name, "-batch", "-", input="\n".join(lines) + "\n")

        switch, hosts = new_host(0), [new_host(number + 1) for number in range(count)]
        configure(switch, "link add name br0 type bridge", "link set br0 up")
        for port, host in enumerate(hosts):
            configure(
                switch,
                f"link add name port{port} type veth peer name eth0 netns {host.name}",
                f"link set port{port} master br0 up",
            )
            configure(
                host,
                f"address add {host.address}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
            )
        yield hosts
