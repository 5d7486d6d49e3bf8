"""The networks that notebook 04 trains and later notebooks race."""

from pathlib import Path

from lasbmpc_lite.paper.envelope import Envelope
from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.study import claims
from lasbmpc_lite.study.report import Report, checkout

METHODS = ("as published", "tuned")


def _file(method: str, number: int | str) -> str:
    return f"{method.replace(' ', '_')}_{number}.npz"


def save(report: Report, networks: dict[str, list[Envelope]]) -> None:
    """Write each method's networks into the notebook's folder of figures."""
    for method, envelopes in networks.items():
        for number, envelope in enumerate(envelopes):
            envelope.save(report.path(_file(method, number)))


def load(
    report: Report, networks_from: str = "", site: Parameters | None = None
) -> dict[str, list[Envelope]]:
    """Those that notebook 04 has left in `networks_from` or in the report's folder, or else ours.

    Unless it names a folder, a quick run gets two of the committed ones: its own have hardly been trained.
    """
    folders, most = [report.folder, checkout() / "figures"], None
    if networks_from:
        folders = [Path(networks_from)]
    elif report.settings.get("quick"):
        folders, most = folders[1:], 2
    for folder in folders:
        if found := _in(folder, most):
            if site is not None and not found[METHODS[0]][0].fits(site.cost, 2, 2):
                raise ValueError(
                    "the networks were trained for another cost. Run notebook 04 with the same site_changes, "
                    "and give its folder of figures as networks_from"
                )
            return found
    raise FileNotFoundError(f"found no trained networks in {folders[-1] / '04'}. Run notebook 04 first")


def _in(folder: Path, most: int | None) -> dict[str, list[Envelope]] | None:
    count = len(list((folder / "04").glob(_file(METHODS[0], "*"))))
    for record in claims.load(folder):  # an earlier run may have left more
        if record["notebook"] == "04":
            count = min(count, record["settings"].get("network_count", count))
    numbers = range(count)[:most]
    found = {one: [Envelope.load(folder / "04" / _file(one, i)) for i in numbers] for one in METHODS}
    return found if count else None
