"""The commands that turn a learned model into files."""

from typing import Any

import click

from lddisc.cli.options import arguments_of, opened, stage_options

# Left to the page and to --json.
_DETAILS = ("data", "kernels", "scores", "scores_at_T")


@click.command()
@stage_options
def report(**options: Any) -> None:
    """Run what is missing, and write one HTML page with its figures and tables.

    Where trials are started one by one with --trial, it gathers the finished ones and names the others.
    """
    from lddisc.cli.printing import show
    from lddisc.cli.trials import trials_to_report
    from lddisc.stages import report as stage

    with opened("report", options) as study:
        made = stage.report(study, trials_to_report(study, options["trial"]), arguments_of(options))
    hidden = () if options["as_json"] else _DETAILS
    results = {
        trial: own | {"tables": {name: rows for name, rows in own["tables"].items() if name not in hidden}}
        for trial, own in made.results.items()
    }
    facts = {"run_dir": str(study.folder), "missing_trials": list(made.missing), "report": str(made.page)}
    show({"report": results}, facts, options["as_json"])
