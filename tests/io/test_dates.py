import pandas as pd
import pytest

from kettenring.errors import KettenringError
from kettenring.io.dates import parse_dates
from kettenring.io.read import read_table

DAYS = pd.Series(pd.date_range("2023-12-01", "2024-12-01", freq="11D"))
TIMES = DAYS + pd.to_timedelta(DAYS.index * 97, "min")


def parse(*texts, **options):
    return parse_dates(pd.Series(texts, name="when"), **options).tolist()


@pytest.mark.parametrize(
    "day",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d-%m-%y",
        "%d %b %Y",
        "%d-%b-%y",
        "%d%b%Y",
        "%B %d, %Y",
        "%A, %d %B %Y",
    ],
)
@pytest.mark.parametrize("clock", ["", " %H:%M", " %I:%M:%S %p"])
def test_usual_spellings_give_the_same_dates(day, clock):
    moments = TIMES if clock else DAYS
    assert parse_dates(moments.dt.strftime(day + clock)).tolist() == moments.tolist()


@pytest.mark.parametrize(
    ("text", "moment"),
    [
        ("2024-01-31T10:00:00.25+02:00", "2024-01-31 08:00:00.25"),
        ("2024-01-31T10:00Z", "2024-01-31 10:00"),
        ("31JAN2024:10:00:00", "2024-01-31 10:00"),
        ("March 2nd, 2024", "2024-03-02"),
        ("2. März 2024", "2024-03-02"),
        ("1er août 2024", "2024-08-01"),
        ("2024年3月2日", "2024-03-02"),
        ("01.02.2024", "2024-02-01"),
        ("2024-03", "2024-03-01"),
        ("Mar 2024", "2024-03-01"),
    ],
)
def test_single_spellings(text, moment):
    assert parse(text) == [pd.Timestamp(moment)]


def test_day_and_month_are_never_guessed():
    with pytest.raises(KettenringError, match=r"'when'.*'01/02/2024'.*dayfirst"):
        parse("01/02/2024", "2024-05-20")
    assert parse("01/02/2024", dayfirst=True) == [pd.Timestamp("2024-02-01")]
    assert parse("01/02/2024", dayfirst=False) == [pd.Timestamp("2024-01-02")]
    assert parse("2024-01-02", dayfirst=True) == [pd.Timestamp("2024-01-02")]
    with pytest.raises(KettenringError, match="in one way"):
        parse("13/01/2024", "01/13/2024")
    with pytest.raises(KettenringError, match="not a date with the month first"):
        parse("13/01/2024", dayfirst=False)


@pytest.mark.parametrize("text", ["soon", "31/02/2024", "1-5", "45306", "2024-01-01 25:00"])
def test_what_is_no_date_is_named(text):
    with pytest.raises(KettenringError, match=f"'{text}' is not a date"):
        parse("2024-01-01", text)


def test_gaps_and_the_index_are_kept_and_inferences_noted():
    dates = parse_dates(pd.Series(["13/01/24", None, " "], index=[7, 7, 2], dtype="category"))
    assert dates.index.tolist() == [7, 7, 2]
    assert dates.isna().tolist() == [False, True, True]
    assert "day first" in dates.attrs["notes"][0]
    assert "two digits" in dates.attrs["notes"][1]


def test_the_reader_converts_dates_only_when_given_their_order(write):
    table = read_table(write("when,season,band\n01/02/2024,2010-11,low\n"), dayfirst=True)
    assert table.iloc[0].tolist() == [pd.Timestamp("2024-02-01"), "2010-11", "low"]
