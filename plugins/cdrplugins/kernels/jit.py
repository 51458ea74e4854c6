"""Compiles kernels with Numba, which takes a second to start, and so is imported only once a kernel needs it."""

import gc
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from cdrplugins.kernels import interpreter, second_core
from cdrplugins.kernels.cache_folder import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# An unsigned index spares Numba its check for negative ones.
index = np.uint64


def kernel(function: Function) -> Function:
    """Compiled on first call, free of the interpreter's lock, and cached on disk wherever that is possible."""
    return cast(Function, Kernel(function, may_be_interpreted=False))


def lazy_kernel(function: Function) -> Function:
    """The same, but Python itself runs it for as long as that is quicker than compiling or loading it."""
    return cast(Function, Kernel(function, may_be_interpreted=True))


def subroutine(function: Function) -> Function:
    """Only kernels can call it. It may not make or return an array, and so need not count references to any."""
    return cast(Function, _Callee(function, counts_references=False))


class _Callee:
    """What other kernels call: a copy without the costly conversion of arguments."""

    def __init__(self, function: Callable[..., Any], counts_references: bool) -> None:
        self.__name__, self.__doc__ = function.__name__, function.__doc__
        self.py_func, self._counts_references = function, counts_references
        self._inner: Any = None

    @property
    def _numba_type_(self) -> Any:
        numba = _numba()
        with _lock:
            if self._inner is None:
                inner = numba.njit(self.py_func, no_cpython_wrapper=True, _nrt=self._counts_references, **_OPTIONS)
                # Numba types a literal by its value, and would compile again for each that the function is called with.
                template_for, unliteral = inner.get_call_template, numba.types.unliteral
                inner.get_call_template = lambda types, named: template_for(tuple(map(unliteral, types)), named)
                self._inner = inner
        return numba.typeof(self._inner)


class Kernel(_Callee):
    def __init__(self, function: Callable[..., Any], may_be_interpreted: bool) -> None:
        super().__init__(function, counts_references=True)
        self.may_be_interpreted = may_be_interpreted
        self._compiled: Any = None
        self._is_cached: bool | None = None

    def __call__(self, *arguments: Any) -> Any:
        if self._is_cached is None:
            self._is_cached = self.is_on_disk()
        if self.may_be_interpreted and self._is_better_interpreted():
            try:
                answer = interpreter.run(self.py_func, arguments)
            except interpreter.GaveUp:
                self._starts_the_second_core()
                _compile_the_interpreted()
            else:
                interpreted.setdefault(self, arguments)
                return answer
        if not self._is_cached and self._compiled is None:
            self.compile_for(arguments)
        return self.compiled(*arguments)

    @property
    def compiled(self) -> Any:
        if self._compiled is None:
            numba = _numba()
            with _lock:
                # Numba reads its folder when a function is decorated, and would otherwise write beside the source.
                users_folder, folder = numba.config.CACHE_DIR, self._folder()
                numba.config.CACHE_DIR = folder
                try:
                    self._compiled = self._compiled or numba.njit(self.py_func, cache=folder is not None, **_OPTIONS)
                finally:
                    numba.config.CACHE_DIR = users_folder
        return self._compiled

    def compile_for(self, arguments: tuple[Any, ...]) -> None:
        """Numba makes millions of small objects, and would spend a sixth of its time on collecting them."""
        compiled, was_collecting = self.compiled, gc.isenabled()
        gc.disable()
        try:
            compiled.compile(tuple(map(_numba().typeof, arguments)))
        finally:
            if was_collecting:
                gc.enable()

    def is_on_disk(self) -> bool:
        with _lock:
            folder = self._folder()
        return folder is not None and any(Path(folder).glob(f"*/*.{self.py_func.__name__}-*.nbi"))

    def _is_better_interpreted(self) -> bool:
        """Past the time of loading, only while a second core fills the cache for later runs."""
        if (budget := interpreter.budget).steps <= 0:
            return False
        if not self._is_cached:
            if budget.is_past_loading and not self._starts_the_second_core():
                budget.keep_below_loading()
            return True
        if "numba" in sys.modules:
            return False
        if all(used._is_cached for used in interpreted):
            budget.keep_below_loading()
            return True
        return not budget.is_past_loading

    def _starts_the_second_core(self) -> bool:
        return not self._is_cached and self._folder() is not None and second_core.start_compiling(_chosen_root())

    def _folder(self) -> str | None:
        return cache_folder(self.py_func.__module__, _chosen_root())


interpreted: dict[Kernel, tuple[Any, ...]] = {}
"""The kernels that Python has run, in that order, each with its first arguments."""
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A fork waits for it, or the child could inherit a lock that no thread of its own would release.
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def _compile_the_interpreted() -> None:
    """Otherwise each later process would interpret them again, only to give up at the same point."""
    for used, arguments in list(interpreted.items()):
        used.compile_for(arguments)
    interpreted.clear()


def _chosen_root() -> str:
    config = sys.modules.get("numba.core.config")
    return str(getattr(config, "CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR", "")))


def _numba() -> Any:
    import numba

    import cdrplugins.kernels.llvm_instructions  # noqa: F401

    return numba
