"""How a family of models describes its command. All this loads without any numerical library."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, field
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar, Self

from gmmcovearn_cli.messages import InputError, Note
from gmmcovearn_cli.options.base import Options, OptionSet, unused
from gmmcovearn_cli.options.data import DataOptions
from gmmcovearn_cli.options.estimation import (
    ConstraintOptions,
    InferenceOptions,
    MomentOptions,
    MomentsFileOptions,
    SearchOptions,
    StartOptions,
    WeightingName,
    WorkerOptions,
)
from gmmcovearn_cli.options.selection import SelectionOptions
from gmmcovearn_cli.records import record

STUB_HELP = (
    "Earnings: the stub of its columns (lwage for lwage81, ...), or its column in long data."
)


class FamilyOptions(OptionSet):
    """The groups that every family has. A family's own set adds to them, or narrows them."""

    model: Options
    constraints: ConstraintOptions
    data: DataOptions
    selection: SelectionOptions
    moments: MomentOptions
    moments_file: MomentsFileOptions
    search: StartOptions
    inference: InferenceOptions
    workers: WorkerOptions

    has_stata_errors: ClassVar[bool] = False

    def __post_init__(self) -> None:
        vce = self.inference.vce
        if self.inference.reps is not None and vce != "bootstrap":
            raise InputError("--reps counts bootstrap draws. Add --vce bootstrap, or drop --reps.")
        if vce == "stata" and not self.has_stata_errors:
            raise InputError("Stata's command has no such model. Use --vce robust or bootstrap.")
        if vce == "stata" and self.weighting != "identity":
            raise InputError(
                "--vce stata is defined for identity weighting only. Use --vce robust."
            )
        if self.moments_file.variance is not None and not self.moments_file.from_moments:
            raise InputError(
                "--variance goes with a moments file. Add --from-moments to read it, or in a "
                "single fit --newdataname to save it."
            )

    @property
    def weighting(self) -> WeightingName:
        """The weighting matrix of the main fit."""
        return self.search.weighting if isinstance(self.search, SearchOptions) else "identity"

    @property
    def label(self) -> str | None:
        """What tells this model from the family's others, in the name of a batch's job."""
        return None

    @property
    def title(self) -> str | None:
        """The same in a graph or a message."""
        return self.label and self.label.upper()

    @property
    def contents(self) -> Mapping[str, str]:
        """The text of any files that the options name and the numbers rest on, by that name."""
        return {}

    @property
    def inputs(self) -> list[Path | None]:
        """The files that the options name to be read."""
        named = filter(os.path.isfile, self.contents)
        return [self.moments_file.variance, *map(Path, named)]

    def resolved(self) -> tuple[Self, list[Note]]:
        """The options as the run takes them, and notes on those that have no effect in it."""
        given, notes = self.changed(), []
        if self.inference.vce != "bootstrap":
            notes += unused(given, "There is no bootstrap", "seed")
        if self.inference.intervals == "wald":
            notes += unused(given, "--intervals is wald", "loading_intervals")
        if self.moments_file.from_moments:
            notes += unused(given, "The moments come from a file", "expvar", "scheduler")
        return self, notes


@record
class Command:
    """A family on the command line.

    variables    the arguments that follow DATA, with their help; all but the first are optional
                 and, if it `has_variable_list`, the one argument takes any number of words
    output       its own options for what is printed and saved
    processes    the values of --process that draw from it
    simulation   its own options in `simulate` and the studies; `simulate` fits nothing, and so
                 lacks any that are headed Estimation
    chosen_by    an option of its own that implies it, in the commands that serve every family
    results_cmd  `cmd` in its results, if that is not its name
    """

    _: KW_ONLY
    name: str
    help: str
    examples: Sequence[str]
    options: type[FamilyOptions]
    variables: Mapping[str, str] = field(default_factory=lambda: {"stub": STUB_HELP})
    output: type[Options] = Options
    processes: Sequence[str] = ()
    simulation: Sequence[type[Options]] = ()
    results_cmd: str | None = None
    chosen_by: str | None = None
    has_variable_list: bool = False

    def named(self, keywords: Mapping[str, Any]) -> list[str | None]:
        """The variables among a command's keywords, in order."""
        given = [keywords.get(name) for name in self.variables]
        return [*(given[0] or ())] if self.has_variable_list else given

    def entries(self, variables: Sequence[str]) -> dict[str, Any]:
        """The same variables, as results hold them."""
        return dict(
            zip_longest(self.variables, [variables] if self.has_variable_list else variables)
        )
