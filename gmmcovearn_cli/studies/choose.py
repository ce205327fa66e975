"""Which process the options of a study describe."""

from collections.abc import Mapping
from typing import Any, TypeVar

from gmmcovearn_cli.messages import InputError
from gmmcovearn_cli.options.base import OptionSet
from gmmcovearn_cli.options.studies import DesignOptions, ProcessOptions
from gmmcovearn_cli.studies.design import Design
from gmmcovearn_cli.studies.levels_process import LevelsProcess
from gmmcovearn_cli.studies.like import process_like, with_options_of_fit
from gmmcovearn_cli.studies.process import Process
from gmmcovearn_cli.studies.profiles_process import ProfilesProcess

Study = TypeVar("Study", bound=OptionSet)


def process_of(
    options: ProcessOptions, design: DesignOptions, by_experience: bool = False
) -> Process:
    if options.process != "levels":
        return ProfilesProcess.of(options, design, by_experience)
    if by_experience:
        raise InputError("--by-experience goes with --process hip or rip. Add one, or drop it.")
    if options.like is not None:
        return process_like(options.like, options, design)
    return LevelsProcess.of(options, Design.of(design))


def with_inherited(options: Study) -> Study:
    """Under --like, estimate as the real fit did, except where an option says otherwise."""
    given: Mapping[str, Any] = options.changed()
    if "like" not in given:
        return options
    return options.pick(with_options_of_fit(given))
