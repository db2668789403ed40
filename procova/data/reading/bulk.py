"""The plain columns of a wide file, converted together: one by one, each costs a millisecond."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from procova.data.reading.dates import may_be_date
from procova.data.reading.grid import WIDE, Grid
from procova.data.reading.labels import clean
from procova.data.reading.missing_marks import IN_NUMBERS
from procova.data.reading.numerals import GAPS
from procova.data.reading.options import Options
from procova.data.spelling import spelling_key

_PLAIN = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d\d?)?$"
_MAY_BE_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}$"
_MOST_CELLS, _MOST_LABELS = 20_000_000, 10_000


def plain_columns(grid: Grid, places: list[int], options: Options) -> tuple[dict[int, Any], bool]:
    """The values of those that need no decision, and whether they prove a decimal point."""
    places = [p for p in places if grid.columns[p].type == pa.large_string()]
    if len(places) < WIDE or len(places) * len(grid.columns[0]) > _MOST_CELLS:
        return {}, False
    cells = pa.concat_arrays([chunk for p in places for chunk in grid.columns[p].chunks])
    encoded = cells.fill_null("").dictionary_encode()
    texts, codes = encoded.dictionary, encoded.indices.to_numpy().reshape(len(places), -1)

    def matching(pattern: str) -> Any:
        return np.asarray(pc.match_substring_regex(texts, pattern))

    is_number, is_gap = matching(_PLAIN), np.asarray(pc.is_in(texts, pa.array(GAPS, texts.type)))
    numbers = pc.if_else(is_number, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    is_whole, has_point = is_number & ~matching("[.eE]"), matching(r"\.") & is_number
    numeric = (is_number | is_gap)[codes].all(axis=1) & ~np.isin(places, list(grid.quoted))
    proves = numeric & (has_point & ~matching(_MAY_BE_THOUSANDS))[codes].any(axis=1)
    is_settled = options.decimal is None and grid.separator == "," and proves.any()
    numeric &= proves | is_settled | ~has_point[codes].any(axis=1)
    values, whole = numbers[codes], is_whole[codes].all(axis=1)
    found: dict[int, Any] = {
        places[row]: values[row].astype(np.int64) if whole[row] else values[row]
        for row in np.flatnonzero(numeric).tolist()
    }
    is_blank = np.asarray(pc.equal(texts, ""))
    worded = (_tidy_words(texts, ~is_number & ~is_gap) | is_blank)[codes].all(axis=1) & ~numeric
    if worded.any():
        rows = codes[worded].ravel()
        labels = pd.Series(texts.take(pa.array(rows, mask=is_blank[rows])).to_pandas()).array
        size = codes.shape[1]
        for count, row in enumerate(np.flatnonzero(worded).tolist()):
            found[places[row]] = labels[count * size : (count + 1) * size]
    return found, bool(proves.any())


def _tidy_words(texts: pa.Array, among: Any) -> Any:
    """Labels that no rule would change, whichever column they are in."""
    positions = np.flatnonzero(among)[:_MOST_LABELS]
    words = pd.Series(texts.take(positions).to_pylist(), dtype=object)
    is_tidy = np.zeros(len(texts), bool)
    is_tidy[positions] = [
        word[0].isalpha()
        and word == clean(word)
        and word.lower() not in (*IN_NUMBERS, "true", "false", "inf", "infinity")
        and not may_be_date(word)
        for word in words
    ]
    is_tidy[positions] &= ~words.map(spelling_key).duplicated(keep=False).to_numpy(bool)
    return is_tidy
