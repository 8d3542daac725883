"""Several hosts on one Linux machine, for the tests and the benchmark of what crosses a network. It needs root.

Each has its own network, host name, processes, disk and /dev/shm. Their switch is in a namespace too, so no packet
leaves the machine. A namespace lives as long as a `cat` that reads from this process, so none can outlast it.
"""

import json
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from time import sleep

from distspca.errors import InputError, RunError

_NETWORK = "192.0.2"  # reserved for documentation, so it is nobody's
_SWITCH = f"{_NETWORK}.254"
_TOOLS, _DELAY_TOOLS = ("ip", "tc", "unshare", "nsenter"), ("vde_switch", "wirefilter", "chrt")


def missing(has_delay: bool = False) -> str | None:
    """Return in words what this machine lacks to make hosts, or to delay their links too; None if nothing."""
    tools = _TOOLS + _DELAY_TOOLS if has_delay else _TOOLS
    if lacking := [tool for tool in tools if not shutil.which(tool)]:
        return ", ".join(lacking)
    allowed = subprocess.run(["unshare", "-n", "-m", "-p", "-f", "true"], capture_output=True).returncode == 0
    return None if allowed else "root, to make namespaces"


class Hosts:
    """Some hosts on one switch, which last as long as `stack`.

    Host n, from 0, has a port `eth0`, whose other end on the switch is `port<n>`. Each has its own disk at `disk`.
    """

    def __init__(self, count: int, folder: Path, stack: ExitStack) -> None:
        self.folder, self.disk, self._stack = folder, folder / "disk", stack
        self.names = [f"host{number + 1}" for number in range(count)]
        self.addresses = [f"{_NETWORK}.{number + 1}" for number in range(count)]
        self.disk.mkdir()
        lines = [f"{address} {name}\n" for address, name in zip(self.addresses, self.names)]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        self._switch = self._hold("-n", "ip link set lo up; ip link add switch up type bridge")
        self._configure(self.on_switch(), f"ip address add {_SWITCH}/24 dev switch")
        self._pids = [self._add(number) for number in range(count)]
        self._write_ssh()

    def on_switch(self) -> list[str]:
        """Return the words to put before a command that is to run in the switch's network."""
        return ["nsenter", "-t", str(self._switch), "-n"]

    def on(self, number: int) -> list[str]:
        """Return the words to put before a command that is to run on that host, in its own disk."""
        pid = self._pids[number]
        entry = ["nsenter", "-t", str(pid), "-n", "-u", "-i", "-m", f"--pid=/proc/{pid}/ns/pid_for_children"]
        return [*entry, "env", "-C", str(self.disk)]

    def disk_of(self, number: int) -> Path:
        """Return the path by which this process reaches that host's disk."""
        return Path(f"/proc/{self._pids[number]}/root{self.disk}")

    def mpirun(self, ranks: int) -> list[str]:
        """Return the words of MPICH's launcher that start one rank on each of the first hosts."""
        remote = ["-launcher", "ssh", "-launcher-exec", str(self.folder / "ssh"), "-localhost", _SWITCH]
        places = ["-hosts", ",".join(self.addresses[:ranks]), "-wdir", str(self.disk), "-n", str(ranks)]
        return [*self.on_switch(), "mpirun", *remote, *places]

    def limit(self, megabits: float) -> None:
        """Limit every port to this many Mbit/s, in both directions.

        The burst is small, so that short messages take their time too.
        """
        shaping = f"root tbf rate {megabits}mbit burst 4k limit 8m"
        for number in range(len(self.names)):
            self._configure(self.on(number), f"tc qdisc replace dev eth0 {shaping}")
            self._configure(self.on_switch(), f"tc qdisc replace dev port{number} {shaping}")

    def delay(self, milliseconds: float) -> None:
        """Add this one-way delay between any two hosts. It is done in user space, since not every kernel has netem."""
        for number in range(len(self.names)):
            near, far, detour, hub = f"near{number}", f"far{number}", f"detour{number}", self.folder / f"hub{number}"
            self._configure(
                self.on_switch(),
                f"""ip link add {detour} up type bridge; ip link set port{number} master {detour}
                ip tuntap add {near} mode tap; ip link set {near} up master {detour}
                ip tuntap add {far} mode tap; ip link set {far} up master switch""",
            )
            self._serve("vde_switch", "--hub", "--tap", near, "--sock", str(hub))
            _wait_for_file(hub / "ctl")
            self._serve("wirefilter", "-v", f"{hub}:tap://{far}", "-d", str(milliseconds / 2))

    def connect(self, number: int, is_up: bool) -> None:
        """Cut that host's link, or mend it. The host itself sees nothing but silence."""
        self._configure(self.on_switch(), f"ip link set port{number} {'master switch' if is_up else 'nomaster'}")

    def carried(self, number: int) -> tuple[int, int]:
        """Return the bytes that this host has sent and received so far, by its port's own counters."""
        (link,) = json.loads(self._configure(self.on(number), "ip -json -statistics link show eth0"))
        return link["stats64"]["tx"]["bytes"], link["stats64"]["rx"]["bytes"]

    def _add(self, number: int) -> int:
        """Make a host and plug it into the switch. Return the id of the process that holds its namespaces."""
        disk, hosts = shlex.quote(str(self.disk)), shlex.quote(str(self.folder / "hosts"))
        own = f"mount -t tmpfs shm /dev/shm; mount -t tmpfs disk {disk}; mount --bind {hosts} /etc/hosts"
        pid = self._hold("-n -u -i -m -p -f --mount-proc", f"hostname {self.names[number]}; {own}")
        port = f"ip link add port{number} type veth peer name eth0 netns {pid}"
        self._configure(self.on_switch(), f"{port}; ip link set port{number} up master switch")
        address = f"ip address add {self.addresses[number]}/24 dev eth0"
        # Linux's usual congestion control, whatever this machine's is: BBR paces each flow, and leaves a port idle.
        route = f"ip route replace {_NETWORK}.0/24 dev eth0 congctl cubic"
        self._configure(
            ["nsenter", "-t", str(pid), "-n"], f"{address}; ip link set lo up; ip link set eth0 up; {route}"
        )
        return pid

    def _hold(self, namespaces: str, set_up: str) -> int:
        """Start a process that runs `set_up` in new namespaces and then keeps them alive. Return its id."""
        # The shell stays, as the first process of a host has to collect the orphans.
        holder = self._start(["unshare", *namespaces.split(), "sh", "-ec", f"{set_up}; echo ready; cat"])
        assert holder.stdout is not None
        if (said := holder.stdout.readline()) != "ready\n":
            raise RunError(f"a host could not be made: {said.strip()}")
        return holder.pid

    def _serve(self, *command: str) -> None:
        """Start a daemon at the switch, with priority over the ranks, which poll: a packet must not wait for a core."""
        self._stack.callback(self._start([*self.on_switch(), "chrt", "--fifo", "1", *command]).terminate)

    def _start(self, command: Sequence[str]) -> "subprocess.Popen[str]":
        child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        return self._stack.enter_context(child)

    def _configure(self, where: Sequence[str], script: str) -> str:
        """Run a shell script after the words `where`, and return its output. Raise RunError if it fails."""
        done = subprocess.run([*where, "sh", "-ec", script], capture_output=True, text=True, timeout=30)
        if done.returncode:
            raise RunError(f"`{script}` failed: {done.stderr.strip()}")
        return done.stdout

    def _write_ssh(self) -> None:
        """Write the script that the launcher takes for ssh. It reaches these hosts and no other."""
        cases = [f'{address}) exec {shlex.join(self.on(n))} sh -c "$*";;' for n, address in enumerate(self.addresses)]
        lines = [
            'while [ "${1#-}" != "$1" ]; do shift; done',
            "host=$1; shift",
            "case $host in",
            *cases,
            "esac; exit 1",
        ]
        (self.folder / "ssh").write_text("#!/bin/sh\n" + "\n".join(lines) + "\n")
        os.chmod(self.folder / "ssh", 0o755)


@contextmanager
def hosts(count: int) -> Iterator[Hosts]:
    """Make `count` hosts for the length of a `with` block. Raise InputError if this machine cannot."""
    if lacking := missing():
        raise InputError(f"several hosts on this machine need {lacking}")
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        yield Hosts(count, Path(folder), stack)


def _wait_for_file(path: Path) -> None:
    for _ in range(500):  # five seconds; a daemon takes some milliseconds
        if path.exists():
            return
        sleep(0.01)
    raise RunError(f"{path} did not appear")
