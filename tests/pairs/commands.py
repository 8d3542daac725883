"""One trial of a command: alone, in a comparison or in a sweep; then stopped and resumed, with the same outcome."""

import json
import random
from argparse import SUPPRESS
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from copy import deepcopy
from functools import cache
from io import StringIO
from itertools import permutations, product
from pathlib import Path
from subprocess import CompletedProcess
from unittest.mock import patch

import scs
from pairs.walk import SEED, Refused, Walk, in_empty_folder, settings_of
from same_run import assert_same_run
from scipy.sparse import issparse
from stopping import stopped_at

import distspca
from distspca.__main__ import main
from distspca.cli import job
from distspca.cli.parsing import Parser
from distspca.cli.threads import blas_threads
from distspca.io.atomic import file_stem

# Every trial has --out, and --checkpoint if the command takes it.
OUTPUT = {"out": [], "checkpoint": [], "checkpoint-every": [0.02], "trace": ["trace.json"], "timeout": [60]}
OUTPUT_SWITCHES = ("json", "overwrite", "mat", "quiet", "serial")
AXES = {"methods": "method", "flows": "flow", "topologies": "topology"}  # of a comparison, and the flag that each sets
COMPARING = (*AXES, "variant", "accuracy")
WITHOUT_SEARCH = ("constant", "diminishing", "diminishing-ratio")  # such steps may be slow, or diverge
SLOW_RUN = 0.02  # the accuracy that is asked of a run that has used all its updates
_threads_at_first = cache(blas_threads)


def declared_flags(*command):
    """The choices of each flag that --help shows: True for a switch, and None for one that takes any value."""
    parsers = []

    def read(parser, argv):
        parsers.append(parser)
        raise SystemExit

    with patch.object(Parser, "read", read):
        main(list(command))
    actions = [action for action in parsers[0]._actions if action.dest != "help" and action.help != SUPPRESS]
    return {
        flag.removeprefix("--"): [True] if action.nargs == 0 else action.choices and list(action.choices)
        for action in actions
        for flag in action.option_strings
    }


def words_of(flags):
    words = []
    for name, value in flags.items():
        if name == "variant":
            words += [f"--variant={each}" for each in value]
        elif isinstance(value, tuple):
            words += [f"--{name}", *value]
        elif isinstance(value, list):
            words += [f"--{name}", ",".join(map(str, value))]
        else:
            words += [f"--{name}"] + [str(value)] * (value is not True)
    return words


@contextmanager
def quickly():
    """Figures, waiting for the disk, and searching the loaded libraries for BLAS would be most of the time."""
    figures = patch("distspca.compare._draw_signaling"), patch("distspca.cli.outputs._draw_distributions")
    threads = patch("distspca.cli.machine.blas_threads", _threads_at_first)
    with figures[0], figures[1], threads, patch("os.fsync", lambda _: None):
        yield


@contextmanager
def without_tables():
    """Print no tables, which are slow to lay out. Each trial's unbroken run still prints them."""
    with patch("rich.console.Console.print", lambda *_: None):
        yield


@contextmanager
def remembering_scs():
    """Let SCS solve each cone program once. An answer is used again only for the same data, to the bit."""
    answers, solve = {}, scs.solve

    def remembered(data, cones, **settings):
        arrays = [each.toarray() if issparse(each) else each for each in data.values()]
        key = (*data, *(each.tobytes() for each in arrays), repr((cones, settings)))
        if key not in answers:
            answers[key] = solve(data, cones, **settings)
        return deepcopy(answers[key])

    with patch("scs.solve", remembered):
        yield


def call(*words):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main(list(words))
    ended = CompletedProcess(words, status, out.getvalue(), err.getvalue())
    if status == job.BAD_INPUT:
        assert "Traceback" not in ended.stderr and ended.stderr.count("error:") <= 1, ended.stderr
        raise Refused(ended.stderr.partition("error: ")[2].splitlines()[0])
    assert status in (job.CONVERGED, job.NOT_CONVERGED), ended
    return ended


class Accepted(BaseException):
    """Ends a probe at its first iterate, past the command's own handlers."""

    @classmethod
    def leave(cls, session):
        raise cls


class Command:
    """A subclass has the values to try, writes each trial's files, and judges each result.

    Two options are the walk's own: `through` runs the command inside another, and `kind` chooses the data.
    """

    name = ""
    values, needs, aliases = {}, {}, {}
    updates = 200  # for each solve, unless the trial sets --max-iter
    tol = 1e-6  # likewise
    slow_methods = ()  # which may be far from the answer after that many
    always_refused = ()  # choices, with their options
    variants = ()  # for compare --variant; the second changes the problem

    def prepare(self, options):
        """Writes the files. Returns the flags, and the data as `judge` takes it."""
        raise NotImplementedError

    def judge(self, result, flags, data, accuracy):
        """Fails unless the result is true to the problem that the flags state.

        It must also be optimal, to its --tol or to `accuracy`, unless that is None.
        """
        raise NotImplementedError

    def may_differ(self, flags):
        """Whether two methods may end at different objectives."""
        return True

    def hides(self, one, other):
        return AXES.get(one.option) == other.option

    def cost(self, setting):
        """About how many times longer a trial takes with it."""
        if setting.value in ("dual", "slbm"):
            return 4
        return 2 if setting.option in (*COMPARING, "draws", "starts", "path", "tol") or setting.value == "draws" else 1

    def walk(self):
        with quickly(), remembering_scs():
            return Walk(self.settings(), self.attempt, hides=self.hides, cost=self.cost).run()

    def settings(self):
        own = declared_flags(self.name)
        self.can_resume = "checkpoint" in own
        of_compare = declared_flags("compare", self.name)
        declared = own | {name: None for name in of_compare if name not in (*own, *OUTPUT, "bits", "fan-out")}
        values = {name: each for name, each in OUTPUT.items() if name in own} | {"through": ["compare", "sweep"]}
        values |= {"accuracy": [1e-3], "variant": [self.variants]}
        for axis, flag in AXES.items():
            values[axis] = [tuple(own[flag][:2])] if flag in own else []
        needs = {key: {"through": "compare"} for key in COMPARING} | self.needs
        aliases = {axis: (flag, *own.get(flag, ())[:2]) for axis, flag in AXES.items()} | self.aliases
        settings = settings_of(declared | {"through": None, "kind": None}, values | self.values, needs, aliases)
        return [setting for setting in settings if (setting.option, setting.value) not in self.always_refused]

    def check_checkpoints(self, common):
        """With one flag added or taken away, a checkpoint is refused, or else gives the unbroken run."""
        with quickly(), without_tables(), remembering_scs():
            stopped = {}
            for setting in self.settings():
                if setting.option not in (*OUTPUT, *OUTPUT_SWITCHES, *COMPARING, "through"):
                    without = common | setting.needs
                    for then, now in permutations([without, without | {setting.option: setting.value}]):
                        with in_empty_folder(), suppress(Refused):
                            self._leave_stopped(then, stopped)
                            self._resume_changed(now)

    def _leave_stopped(self, options, stopped):
        """Write the files of a run that was stopped at its first iterate. `stopped` keeps them for the next time."""
        if (key := repr(options)) not in stopped:
            with stopped_at(1):
                self._alone({"max-iter": 4} | self.prepare(options)[0], "resumed")
            stopped[key] = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
        for path, content in stopped[key].items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    def _resume_changed(self, now):
        flags = {"max-iter": 4} | self.prepare(now)[0]
        self._alone(flags | {"overwrite": True}, "resumed")
        self._alone(flags, "whole")
        assert_same_run("whole", "resumed")

    def with_limits(self, flags, is_probe):
        limits = {"tol": 1e-3, "max-iter": min(40, self.updates)} if flags.get("step") in WITHOUT_SEARCH else {}
        return {"tol": self.tol, "max-iter": self.updates} | limits | flags | ({"max-iter": 0} if is_probe else {})

    def attempt(self, options, is_probe):
        through = options.pop("through", "alone")
        flags, data = self.prepare(options)
        flags = self.with_limits(flags, is_probe)
        run = {"alone": self._alone, "compare": self._compared, "sweep": self._swept}[through]
        if is_probe:
            with (
                without_tables(),
                suppress(Accepted),
                stopped_at(None if flags.keys() & {*COMPARING} else 1, Accepted.leave),
            ):
                run(flags, "whole")
            return
        with stopped_at(None) as iterates:
            ended, folders = run(flags, "whole")
        results = {folder: distspca.load(folder) for folder in folders}
        self._check_outputs(ended, results, flags)
        for folder, own_flags in folders.items():
            self.check_result(results[folder], own_flags, data)
        choose = random.Random(f"{SEED} {flags}").choice
        with without_tables():
            if through != "alone":
                folder = choose(list(folders))
                self._check_counts(results[folder], folders[folder])
            if self.can_resume or through != "alone":
                iterate = choose([1, len(iterates), *2 * [choose(range(len(iterates)))]])
                self._check_resuming(run, flags, results, iterate)

    def _alone(self, flags, out):
        flags = flags | ({"trace": f"{out}.json"} if "trace" in flags else {})
        saved = ("--checkpoint", "saved") if out == "resumed" else ()
        return call(self.name, *words_of(flags), "--out", out, *saved), {Path(out): flags}

    def _compared(self, flags, out):
        """Each run's folder has the flags that would solve it alone."""
        lists = {axis: list(flags[axis]) for axis in AXES if axis in flags}
        variants = flags.get("variant", [""])
        ended = call("compare", self.name, *words_of(flags | lists | {"variant": variants}), "--out", out)
        common, folders = {name: value for name, value in flags.items() if name not in COMPARING}, {}
        for *choices, variant in product(*lists.values(), variants):
            name, _, value = variant.removeprefix("--").partition(" ")
            label = " ".join([*choices, name, value]).strip() or "default"
            chosen = dict(zip(map(AXES.get, lists), choices)) | ({name: float(value)} if variant else {})
            if "topologies" in lists and chosen["topology"] != "tree":
                chosen["fan-out"] = None  # it is the tree's
            if (folder := Path(out, file_stem(label))).exists():
                folders[folder] = {name: value for name, value in (common | chosen).items() if value is not None}
            else:
                assert label in ended.stderr.partition("skipping")[2] or "Interrupted" in ended.stderr
        return ended, folders

    def _swept(self, flags, out):
        own = {name: value for name, value in flags.items() if name in (*OUTPUT, *OUTPUT_SWITCHES)}
        fixed = {name: value for name, value in flags.items() if name not in own}
        lines = [f"{name} = {json.dumps(value)}" for name, value in fixed.items() if name != "seed"]
        vary = f"[vary]\nseed = [{flags.get('seed', 0)}]"
        Path("sweep.toml").write_text("\n".join([f'command = "{self.name}"', "[fixed]", *lines, vary]))
        ended = call("sweep", "sweep.toml", *words_of(own), "--out", out)
        return ended, {marker.parent: flags for marker in Path(out).glob("*/result.json")}

    def _check_outputs(self, ended, results, flags):
        statuses = {result.status for result in results.values()}
        assert statuses and (ended.returncode == job.CONVERGED) == (statuses == {"converged"}), ended
        if "json" in flags:
            assert json.loads(ended.stdout)
        if "mat" in flags:
            assert all((folder / "solution.mat").exists() for folder in results)
        if "trace" in flags:
            assert json.loads(Path("whole.json").read_text())["traceEvents"]

    def check_result(self, result, flags, data):
        """A run that is cut off by a small --max-iter, or that has no line search, need not be optimal."""
        accuracy = result.details.get("cut_off", {}).get("accuracy", 0.0)
        if "diverged" in result.message and flags.get("step") in WITHOUT_SEARCH:
            return
        if result.status != "converged":
            is_beaten = "another run's objective is better" in result.message and self.may_differ(flags)
            is_slow = flags.get("step") in WITHOUT_SEARCH or flags.get("method") in self.slow_methods
            is_excused = is_beaten or is_slow or flags["max-iter"] < self.updates
            assert is_excused or result.status == "max_iter", result.message
            accuracy = None if is_excused else SLOW_RUN
        self.judge(result, flags, data, accuracy)

    def _check_counts(self, result, flags):
        """A run of a comparison or a sweep sends what it would send alone."""
        accuracy = result.details.get("cut_off", {}).get("accuracy")
        alone = {name: value for name, value in flags.items() if name != "checkpoint-every"} | {"overwrite": True}
        is_cut_short = accuracy and "path" not in flags and "starts" not in flags
        self._alone(alone | ({"max-iter": result.iterations} if is_cut_short else {}), "alone")
        ours, theirs = (each.traffic and each.traffic.total for each in (result, distspca.load("alone")))
        if accuracy and not is_cut_short:
            assert ours is None or ours.rounds <= theirs.rounds
        else:
            assert ours == theirs

    def _check_resuming(self, run, flags, results, iterate):
        try:
            with stopped_at(iterate):
                ended, _ = run(flags, "resumed")
        except Refused as refusal:
            assert f"{flags.get('method')} cannot be checkpointed" in str(refusal)
            return
        if "interrupted" in ended.stderr.lower():
            run(flags, "resumed")
        for folder, result in results.items():
            assert_same_run(result, Path("resumed", *folder.parts[1:]))
