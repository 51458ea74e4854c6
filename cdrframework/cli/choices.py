"""What the user chose on the command line, as plugins and a `Mitigator`."""

import multiprocessing
import re
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import click

from cdrframework.cli.settings import options_of, parse_options
from cdrframework.engine.options import DEFAULT_CLASSICAL_SECONDS
from cdrframework.engine.plugins import DEFAULT_ANSATZ, PLAIN_GENERATOR
from cdrframework.errors import CDRError, unknown_name
from cdrframework.extension import registry
from cdrframework.extension.problem import Recipe
from cdrframework.mitigator import Mitigator

_SIMULATED_EXECUTOR, _DEVICE_EXECUTOR = "noisy-mps", "ibm"


@attrs.frozen(kw_only=True)
class Choices:
    executor: str | None = None
    noise: str | None = None
    backend: str | None = None
    generator: str | None = None
    simulator: str | None = None
    ansatz: str | None = None
    settings: tuple[str, ...] = ()
    shots: int | None = None
    precision: float | None = None
    top_up: bool = False
    shots_per_circuit: int | None = None
    noise_scales: str | None = None
    twirls: int | None = None
    native_rzz: bool | None = None
    validate: bool = False
    shorten: bool | None = None
    copies: int | None = None
    classical_seconds: float | None = None
    seed: int | None = None
    store: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    dry_run: bool = False
    quiet: bool = False
    as_json: bool = False
    plot: Path | None = None
    report: Path | None = None

    @staticmethod
    def current(*kinds: str) -> "Choices":
        """The running command's. `kinds` are the plugins that it has."""
        choices = Choices(**click.get_current_context().meta["cdr"])
        for setting in choices.settings:
            if not re.match(r"[^.=]+\.[^=]+=", setting):
                raise CDRError(f"--set takes KIND.OPTION=VALUE, such as generator.kept=28, not {setting!r}.")
            if (kind := setting.partition(".")[0]) not in kinds:
                raise unknown_name("kind of plugin for this command", kind, kinds)
        return choices

    @property
    def executor_name(self) -> str:
        return self.executor or (_DEVICE_EXECUTOR if self.backend else _SIMULATED_EXECUTOR)

    def describe_executor(self) -> str:
        texts = self.texts_for("executor")
        noise = options_of(registry.installed().find("executor", self.executor_name)).get("noise")
        if noise is not None:
            return f"{self.executor_name}, with simulated noise: {texts.get('noise', noise.default)}"
        return f"{self.executor_name}, on {texts['backend']}" if "backend" in texts else self.executor_name

    def texts_for(self, kind: str) -> dict[str, str]:
        shorthands = {"noise": self.noise, "backend": self.backend} if kind == "executor" else {}
        texts = {name: text for name, text in shorthands.items() if text is not None}
        for setting in self.settings:
            place, _, text = setting.partition("=")
            owner, _, name = place.partition(".")
            if owner == kind:
                texts[name] = text
        return texts

    def plugin(self, kind: str, name: str | None, from_recipe: Any = None) -> Any:
        """The one that was named, else the recipe's, else `name`; with the options that were set.

        A generator or ansatz of which nothing was said is None, and so is left to the library.
        """
        texts, named = self.texts_for(kind), getattr(self, kind)
        plugins = registry.installed()
        if from_recipe is not None and (named is None or plugins.find(kind, named) is type(from_recipe)):
            return attrs.evolve(from_recipe, **parse_options(type(from_recipe), texts)) if texts else from_recipe
        if kind != "executor" and named is None and not texts:
            return None
        if (name := named or name) is None:
            raise CDRError(f"To set options of the {kind}, name it with --{kind}.")
        return plugins.create(kind, name, parse_options(plugins.find(kind, name), texts))

    @contextmanager
    def mitigator(self, recipe: Recipe | None) -> Iterator[Mitigator]:
        takes_recipes_shots = recipe is not None and (self.shots, self.shots_per_circuit, self.precision) == (None,) * 3
        scales: Any = self.noise_scales and self.noise_scales.split(",")
        with self._pool() as pool:
            mitigator = Mitigator(
                self.plugin("executor", self.executor_name),
                generator=self.plugin("generator", PLAIN_GENERATOR, recipe and recipe.generator),
                simulator=self.plugin("simulator", None),
                ansatz=self.plugin("ansatz", DEFAULT_ANSATZ, recipe and recipe.ansatz),
                shots=self.shots,
                precision=self.precision,
                top_up=self.top_up,
                shots_per_circuit=recipe.shots_per_circuit
                if recipe and takes_recipes_shots
                else self.shots_per_circuit,
                noise_scales=(1,) if recipe and scales is None else scales,
                twirls=0 if recipe and self.twirls is None else self.twirls,
                native_rzz=self.native_rzz,
                validate=self.validate,
                shorten=recipe is None if self.shorten is None else self.shorten,
                copies=self.copies,
                classical_seconds=DEFAULT_CLASSICAL_SECONDS
                if self.classical_seconds is None
                else self.classical_seconds,
                seed=self.seed,
                store=self.store,
                pool=pool,
                progress=not self.quiet,
            )
            click.echo(f"Executor: {self.describe_executor()}", err=True)
            yield mitigator

    @contextmanager
    def _pool(self) -> Iterator[Executor | None]:
        if self.workers and self.scheduler:
            raise CDRError("Give --workers or --scheduler, not both.")
        if self.scheduler:
            try:
                from distributed import Client
            except ImportError:
                raise CDRError('--scheduler needs Dask. In a clone, run: pip install ".[dask]"') from None
            try:
                client = Client(self.scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise CDRError(f"Cannot reach a Dask scheduler at {self.scheduler}: {error}") from None
            with client:
                yield client.get_executor(pure=False)
        elif self.workers and self.workers > 1:
            with ProcessPoolExecutor(self.workers, mp_context=multiprocessing.get_context("spawn")) as pool:
                yield pool
        else:
            yield None
