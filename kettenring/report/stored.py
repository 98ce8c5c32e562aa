"""How summaries are pickled."""

from typing import Any

from kettenring.report.summary import Summary
from kettenring.report.table import Table
from kettenring.storage.kinds import declare

_FIELDS = "name title formats footnote max_rows headings"


def _record(table: Table) -> dict[str, Any]:
    return {name: getattr(table, name) for name in [*_FIELDS.split(), "frame"]}


declare("table", Table, f"{_FIELDS} frame=content", take=_record, in_files=False)
declare("summary", Summary, "_title _facts _tables _notes", in_files=False)
