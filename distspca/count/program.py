"""Runs the user's program as `python SCRIPT` would, and counts from the moment at which it imports mpi4py.

The command starts a fresh interpreter for this module, so that the program finds nothing imported but a few modules
of the standard library.
"""

import atexit
import builtins
import json
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import TYPE_CHECKING

from distspca.count import libraries, recorder
from distspca.count.recorder import RECORDER
from distspca.count.settings import Settings

if TYPE_CHECKING:
    from distspca.count.collecting import Collected
    from distspca.count.job import Job

_MPI = "mpi4py.MPI"
_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


class Count:
    """The count of one run of a program, on one rank."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._process, self._libraries = os.getpid(), libraries.loaded()
        self._path = sys.path.copy()
        self._job: Job | None = None
        self._is_over = False  # the counting, and not the program
        self._collected: Collected | None = None
        self._exit_status = 0

    def run(self) -> None:
        """Run the program, and count when the interpreter exits."""
        recorder.is_counting = True
        atexit.register(self._end)  # first, and so after the program's own handlers and threads
        if _MPI in sys.modules:
            self._watch(sys.modules[_MPI])
        else:
            sys.meta_path.insert(0, _Watcher(self._watch))
        try:
            if self._settings.is_refused:
                raise SystemExit(_BAD_INPUT)
            _run_as_main(self._settings.command)
        except SystemExit as exit:
            self._exit_status = 0 if exit.code is None else exit.code % 256 if isinstance(exit.code, int) else _FAILED
            raise
        except BaseException as error:
            self._exit_status = _INTERRUPTED if isinstance(error, KeyboardInterrupt) else _FAILED
            _print_without_our_frames(error)
            sys.exit(self._exit_status)

    def _watch(self, mpi: ModuleType) -> None:
        """Begin to count, now that mpi4py is loaded. The program may start and end MPI by itself."""
        from distspca.count import calls

        calls.install()
        finalize = mpi.Finalize

        def starting(initialise: Callable[..., int | None]) -> Callable[..., int | None]:
            def start(*args: int, **kwargs: int) -> int | None:
                provided = initialise(*args, **kwargs)
                self._join()
                return provided

            return start

        def collect_and_finalize() -> None:
            if mpi.Is_initialized() and not mpi.Is_finalized():
                self._collect()
            finalize()

        vars(mpi).update(Init=starting(mpi.Init), Init_thread=starting(mpi.Init_thread), Finalize=collect_and_finalize)
        if mpi.Is_initialized() and not mpi.Is_finalized():
            self._join()

    def _join(self) -> "Job":
        """Meet the other ranks for the first time. If rank 0 has refused the flags, end on all of them."""
        from distspca.count.job import Job

        if self._job is None:
            self._job = Job(self._settings.is_refused)
            if self._job.is_refused:
                self._leave(_BAD_INPUT)
        return self._job

    def _collect(self) -> None:
        """Stop counting, wait for the other ranks, and bring their records to rank 0."""
        from distspca.count.calls import patching

        if self._is_over:
            return
        job, self._is_over = self._join(), True
        patching.restore()
        recorder.is_counting = False
        for name in libraries.linked_to_mpi(libraries.loaded() - self._libraries):
            RECORDER.not_counted[f"compiled code that is linked to MPI ({name})"] += 1
        _flush()  # a rank that has failed may abort the job
        job.meet(self._exit_status)
        from distspca.count.collecting import collect

        self._collected = collect(job, self._exit_status)

    def _end(self) -> None:
        """Collect the records, unless the program's call of `Finalize` has, and save them on rank 0."""
        if os.getpid() != self._process:  # a child that the program has forked
            return
        uses_mpi4py = _MPI in sys.modules
        sys.path[:] = dict.fromkeys([*self._path, *sys.path])  # the program's own files must not hide what we import
        try:
            mpi = import_module(_MPI)
            if not mpi.Is_initialized():
                mpi.Init()
        except (ImportError, RuntimeError, OSError) as error:
            return self._fail(f"no MPI library could be loaded ({str(error).splitlines()[0]})")
        if not self._is_over and mpi.Is_finalized():
            return self._fail("MPI was finalised outside mpi4py, before the ranks' counts could be collected")
        self._collect()
        if self._collected is None:
            return
        try:
            from distspca.count.saving import save

            if not save(self._collected, self._settings, self._exit_status, uses_mpi4py):
                self._leave(self._exit_status or _FAILED)
        except Exception as error:  # Python ignores an exit handler's error, and the job would seem to have succeeded
            self._fail(f"{type(error).__name__}: {error}")

    def _fail(self, reason: str) -> None:
        sys.stderr.write(f"distspca count: error: {reason}. Nothing is saved\n")
        self._leave(self._exit_status or _FAILED)

    def _leave(self, exit_status: int) -> None:
        """End this process in good order. Nothing else changes the exit status from an exit handler."""
        self._is_over = True
        if (mpi := sys.modules.get(_MPI)) is not None and mpi.Is_initialized() and not mpi.Is_finalized():
            mpi.Finalize()
        _flush()
        os._exit(exit_status)


class _Watcher:
    """A finder of modules that calls `loaded` when mpi4py's MPI has been imported, before anything can use it."""

    def __init__(self, loaded: Callable[[ModuleType], None]) -> None:
        self._loaded = loaded

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _MPI:
            return None
        found = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, found), None)
        if spec is not None and spec.loader is not None:
            execute = spec.loader.exec_module

            def execute_and_tell(module: ModuleType) -> None:
                execute(module)
                sys.meta_path.remove(self)
                self._loaded(module)

            vars(spec.loader)["exec_module"] = execute_and_tell
        return spec


def _run_as_main(command: list[str]) -> None:
    """Run a script as the module `__main__`. Unlike that of `runpy`, it stays so for exit handlers and threads."""
    path = os.path.abspath(command[0])
    sys.argv[:] = command
    if not sys.flags.safe_path:
        sys.path.insert(0, os.path.dirname(os.path.realpath(path)))
    main = sys.modules["__main__"] = ModuleType("__main__")
    loader = SourceFileLoader("__main__", path)
    vars(main).update(__file__=path, __cached__=None, __loader__=loader, __builtins__=builtins, __annotations__={})
    exec(compile(loader.get_data(path), path, "exec", dont_inherit=True), vars(main))


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError, OSError):  # the program may have replaced or closed it
            stream.flush()


def _print_without_our_frames(error: BaseException) -> None:
    trace = error.__traceback__
    while trace is not None and trace.tb_frame.f_globals is globals():
        trace = trace.tb_next
    sys.excepthook(type(error), error.with_traceback(trace), trace)


def main() -> None:
    """Run and count the program of the settings, which are the interpreter's one argument, as JSON."""
    Count(Settings(**json.loads(sys.argv[1]))).run()
