import pytest

from kettenring.io import delimited, parquet, read


@pytest.fixture
def streaming(monkeypatch):
    """Make every CSV and Parquet path a stream of small partitions."""
    monkeypatch.setattr(read, "STREAM_CSV_BYTES", 0)
    monkeypatch.setattr(read, "STREAM_PARQUET_CELLS", 0)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2000)
    monkeypatch.setattr(parquet, "PARTITION_CELLS", 300)
