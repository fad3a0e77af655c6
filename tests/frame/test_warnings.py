"""Sound work gets no warning, from this package or from pandas, and a warning gives its cause."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pandas_survey
from pandas_survey import datasets
from support import agrees, designed, random_sample, warned

pytestmark = pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
FILLERS = [f"q{number}" for number in range(120)]


def fragmented(frame):
    """With a block for each column, as `read_spss` gives."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return frame.assign(**dict.fromkeys(FILLERS, 1.0))


@pytest.mark.parametrize(
    "use",
    [
        lambda d: d.survey.summary_table(["y", "c"], by="g", test=True).to_frame(),
        lambda d: pd.DataFrame(d, copy=False).survey.sample(20, seed=1),
        lambda d: d.survey.follow(d, person="id", keep={"y": "earlier"}),
        lambda d: pandas_survey.stack({1: d, 2: d}, by="wave"),
        lambda d: pd.DataFrame(d, copy=False).survey.choices_to_long(
            "c", varying={"price": "price_{}"}
        ),
    ],
)
def test_a_frame_of_many_blocks_gives_the_same(use):
    frame = random_sample(0).assign(id=lambda d: d.index, price_a=1.0, price_b=2.0)
    found, expected = use(designed(fragmented(frame))), use(designed(frame))
    pd.testing.assert_frame_equal(found.drop(columns=FILLERS, errors="ignore"), expected)


@pytest.mark.parametrize("population", [None, 3])
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda s: s.sdr(80), {"method": "sdr"}),
        (lambda s: s.brr(), {"method": "brr"}),
        (lambda s: s.brr(fay=0.3), {"method": "brr", "fay": 0.3}),
    ],
)
def test_our_replicates_can_be_declared_again(make, options, population):
    rows = np.arange(100)
    frame = pd.DataFrame({"h": rows // 2, "y": np.sin(rows), "w": 1.5, "size": population})
    made = make(frame.survey.design("w", strata="h", fpc=population and "size").survey)
    again = pd.DataFrame(made.to_dict("list")).survey.design("w", replicates=r"w_\d+", **options)
    agrees(again.survey.total("y"), made.survey.total("y"))


def test_a_full_weight_among_sdr_replicates_is_still_noticed():
    made = datasets.schools().survey.design("pw", strata="stype").survey.sdr(8)
    with warned("'pw_0', which repeats"):
        made.assign(pw_0=made.pw).survey.design("pw", replicates=r"pw_\d+", method="sdr")


def test_the_quantile_of_a_census_is_exact():
    census = pd.DataFrame({"y": np.arange(50.0), "w": 1, "size": 50}).survey.design("w", fpc="size")
    assert census.survey.quantile("y", 0.5).se[0] == 0


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda s: s.quantile("y", 0.5, where="odd"), "0 degrees of freedom"),
        (lambda s: s.mean("gaps", by="odd"), "no row has a value"),
        (lambda s: s.std("y", where="y == 0"), "the one row"),
        (lambda s: s.ratio("y", "odd", by="odd"), "denominator is 0"),
    ],
)
def test_a_warning_gives_the_cause(use, cause):
    rows = np.arange(40)
    frame = pd.DataFrame({"h": rows // 2, "y": rows, "odd": rows % 2 == 1, "w": 5})
    with warned(cause):
        use(frame.assign(gaps=frame.y.where(frame.odd)).survey.design("w", strata="h").survey)
