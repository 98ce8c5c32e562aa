"""Small comparisons that the tests of the readers share."""

import pandas as pd

from kettenring.errors import Caution


def values(frame):
    """The columns as lists, with None for every kind of missing value."""
    return {name: [None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame}


def notes(frame):
    return " ".join(frame.attrs["notes"])


def cautions(frame):
    return " ".join(note for note in frame.attrs["notes"] if isinstance(note, Caution))
