"""Text to numbers, with either decimal mark."""

import re
import unicodedata

import numpy as np
import pandas as pd

from lasbmpc_lite.sites.reader.errors import Unclear
from lasbmpc_lite.sites.reader.table import BLANK, Table

FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d?\d?([{group} '’]\d\d\d)+(?![eE]))([{mark}]\d*)?([eE][-+]?\d\d?)?"
    )
    for mark, group in (".,", ",.")
}


def read_values(
    table: Table, columns: list[int], separator: str, decimal: str | None, repairs: list[str]
) -> pd.DataFrame:
    """The columns as floats, NaN where blank."""
    codes, texts = pd.factorize(table.rows[columns].to_numpy().ravel())
    texts = [unicodedata.normalize("NFKC", text).replace("−", "-") for text in texts]
    read = {mark: np.array([_number(text, mark) for text in texts])[codes] for mark in ".,"}
    blank = np.array([bool(BLANK.match(text)) for text in texts], bool)[codes]

    def where(cells: np.ndarray) -> str:
        row, k = divmod(int(cells.argmax()), len(columns))
        text = table.rows[columns[k]].iloc[row]
        return f"line {table.rows.index[row]}, column {table.describe([columns[k]])}: {text!r}"

    if decimal is None:
        point, comma = ~np.isnan(read["."]), ~np.isnan(read[","])
        votes = {".": (point & ~comma).sum(), ",": (comma & ~point).sum()}
        usual = "," if separator == ";" else "."
        decimal = max(votes, key=lambda mark: (votes[mark], mark == usual))
        either = point & comma & (read["."] != read[","])  # such as 1.234
        grouped = either & (abs(read[decimal]) >= 1000)
        if not votes[decimal] and either.any() and not grouped.any():
            sure = separator == "," or (either | blank).all()
            if sure and separator != ",":
                repairs.append(f"Took {decimal!r} as the decimal mark, not as a thousands separator.")
        else:
            sure = grouped.sum() <= 10 * votes[decimal]
        if not sure:
            raise Unclear(
                f'{where(either)} could have decimals or thousands. Pass decimal="." or decimal=","'
            )
    if (bad := np.isnan(read[decimal]) & ~blank).any():
        raise ValueError(f"{where(bad)} is not a number with {decimal!r} as its decimal mark")
    return pd.DataFrame(read[decimal].reshape(-1, len(columns)), table.rows.index, columns)


def _number(text: str, mark: str) -> float:
    if len(text) > 50 or not FORMS[mark].fullmatch(text):
        return np.nan
    return float(re.sub(r"[ '’]", "", text.replace("," if mark == "." else ".", "")).replace(",", "."))
