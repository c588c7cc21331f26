"""What `dataset` and `imitate` share: the options that name an expert."""

from typing import Annotated, Any

import typer

from dc_experiments.cli import options

ExpertOption = Annotated[
    str | None,
    typer.Option(
        metavar="M",
        help="A method, a rule or its file, a policy, or pkg.module:name. By default the task's reference.",
    ),
]
PathOption = Annotated[
    str | None,
    typer.Option(metavar="answer|moves", help="Go straight to the answer (default), or follow GELS's moves."),
]
OptionOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="The expert's own option, as in evaluations=30000. Repeatable."),
]


def find_method(name: str, cluster: str | None) -> Any:
    """A method's name as it is, and any other expert as its function or policy."""
    from dc_baselines.controllers.rules import rule_names
    from dc_experiments.comparison import contenders

    if name in rule_names() or name.lower().endswith(".toml"):
        return name
    first, *others = contenders.gather({"the expert": name}, portable=cluster is not None)["the expert"]
    if others:
        raise options.input_error(f"{name} holds several runs. Name one of them as the expert")
    return first.target


def expert_options(pairs: list[str] | None) -> dict[str, Any]:
    settings = options.parse_settings(pairs, "--option")
    for name in settings.keys() & {"method", "objective", "path", "seed"}:
        flag = "expert" if name == "method" else name
        raise options.input_error(f"{name} is not for --option; give it as --{flag}")
    return settings
