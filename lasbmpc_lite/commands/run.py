"""`./run_all.sh [NOTEBOOK...]`: runs notebooks. docs/running.md has the rules."""

import time
from pathlib import Path
from typing import Any

import click
import pandas as pd

from lasbmpc_lite.commands import parameters, staging
from lasbmpc_lite.commands.staging import Destination
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.support.storage import inert, write_text

Plan = dict[Path, dict[str, Any]]
root_option = click.option(
    "--root", type=click.Path(path_type=Path, resolve_path=True), default=".", help="The checkout."
)


@click.command()
@click.argument("notebooks", nargs=-1)
@click.option("--quick", is_flag=True)
@click.option("--seeds", metavar="0,1,2")
@click.option("-p", "pairs", nargs=2, multiple=True, metavar="NAME VALUE")
@root_option
def main(
    notebooks: tuple[str, ...], quick: bool, seeds: str | None, pairs: tuple[tuple[str, str], ...], root: Path
) -> None:
    """Run NOTEBOOKS, or all of them."""
    overrides = dict(pairs)
    try:
        paths = parameters.select(root / "notebooks", notebooks)
        plan = parameters.plan(paths, overrides, quick)
        chosen = None if seeds is None else _read_seeds(seeds, overrides)
    except ValueError as error:
        raise click.UsageError(str(error)) from error

    began = time.monotonic()
    if chosen:
        places = _run_seeds(root, plan, chosen)
    else:
        to = _destination(root, quick, overrides)
        staging.run(root, plan, to, envelope="" if to.publishes else None)
        places = f"Notebooks: {to.notebooks}\nFigures:   {to.figures}"
    click.echo(f"Done in {time.monotonic() - began:.0f} s.\n{places}")


def _destination(root: Path, quick: bool, overrides: dict[str, str]) -> Destination:
    if not quick and not overrides:
        return Destination(root / "notebooks", root / "figures", publishes=True)
    to = Destination.under(root / "build" / ("quick" if quick else "custom"))
    if overrides.get("figures"):
        return to._replace(figures=Path(overrides["figures"]).expanduser().absolute())
    return to


def _read_seeds(text: str, overrides: dict[str, str]) -> list[int]:
    for name in ("seed", "figures"):
        if name in overrides:
            raise ValueError(f"--seeds sets {name} for each run, so it cannot go with -p {name}")
    words = [word.strip() for word in text.split(",")]
    if not all(word.isdecimal() for word in words) or len(set(map(int, words))) < len(words):
        raise ValueError(f"--seeds takes different whole numbers from 0, such as 0,1,2, not {text!r}")
    return [int(word) for word in words]


def _run_seeds(root: Path, plan: Plan, seeds: list[int]) -> str:
    """One run for each seed, and a table of each notebook's results over them. Returns where they are."""
    folder = root / "build" / "seeds"
    for seed in seeds:
        click.echo(f"Seed {seed}")
        seeded = {path: values | {"seed": seed} for path, values in plan.items()}
        staging.run(root, seeded, Destination.under(folder / f"seed{seed}"))
    for path in plan:
        runs = [Results.load(folder / f"seed{seed}" / "figures", path.name[:2]) for seed in seeds]
        table = spread([run.flat() for run in runs])
        write_text(folder / f"{path.name[:2]}.csv", table.rename(index=inert).to_csv(lineterminator="\n"))
        summary = spread([run.flat(raw=False) for run in runs])
        click.echo(f"\n{path.stem}: mean ± standard deviation (least to greatest)")
        for name, row in summary.iterrows():
            extent = f"({row['least']:.4g} to {row['greatest']:.4g})"
            deviation = f" ± {row['standard deviation']:.2g}" if row["runs"] > 1 else ""
            click.echo(f"  {name}: {row['mean']:.4g}{deviation} {extent}")
    return f"Each run, and the mean and spread of every result: {folder}"


def spread(runs: list[dict[str, float | str]]) -> pd.DataFrame:
    """For each result that is a number: how many runs have it, and its mean and spread over them."""
    values = pd.DataFrame([{k: v for k, v in run.items() if not isinstance(v, str)} for run in runs])
    columns = {
        "runs": values.count(),
        "mean": values.mean(),
        "standard deviation": values.std(),
        "least": values.min(),
        "greatest": values.max(),
    }
    return pd.DataFrame(columns).rename_axis("result")


if __name__ == "__main__":
    main(prog_name="run_all.sh")
