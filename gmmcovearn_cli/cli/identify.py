"""gmmcovearn identify"""

from typing import Any

import typer

from gmmcovearn_cli.cli.declare import examples, typed_keywords, with_options
from gmmcovearn_cli.cli.output import command_line, deliver, working
from gmmcovearn_cli.options.output import OutputOptions
from gmmcovearn_cli.options.studies import IdentifyOptions

EXAMPLES = examples(
    "identify --no-loadings --set rho=0.95 --precision sigalpha=0.05",
    "identify --p-trend 0.01 --l-trend 0.03 --n 40000",
    "identify --like fit.json",
)


@with_options(
    *IdentifyOptions.groups(), OutputOptions, without={"process", "career", "no_time_effects"}
)
def command(context: typer.Context, **keywords: Any) -> None:
    """Ask, with no simulation, how well a design identifies its parameters."""
    from gmmcovearn_cli.report.studies_text import identify_text
    from gmmcovearn_cli.studies.choose import study_options
    from gmmcovearn_cli.studies.identify import identify

    options = study_options(IdentifyOptions, typed_keywords(context, keywords))
    output = OutputOptions.pick(keywords)
    with working(output, [], [options.process.like]):
        deliver(identify(options, command_line.get()), identify_text, output)
