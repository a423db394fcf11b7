import pytest

from closebell.errors import InputError
from closebell.readers import LINE, read_market, read_points


def test_market(file):
    content = "Ticker,Spot,R,Model,V0,Sigma,note\nABC,$101.5,5%,Heston,0.04,0.5,x\nNA,,0.01,,,20%,\n"
    frame = read_market(file(content), {"sigma", "v0", "kappa"}).frame
    assert frame.columns == ["underlying", "spot", "r", "q", "model", "v0", "sigma", LINE]
    assert frame.rows() == [
        ("ABC", 101.5, 0.05, None, "heston", 0.04, 0.5, 2),
        ("NA", None, 0.01, None, None, None, 0.2, 3),
    ]


def test_market_needs_only_underlyings(file):
    frame = read_market(file("underlying\nABC\n"), []).frame
    assert [str(kind) for kind in frame.dtypes] == ["String", "Float64", "Float64", "Float64", "String", "Int64"]


@pytest.mark.parametrize("heading", ["q (bp)", "sigam"])
def test_market_warns_of_a_column_it_nearly_knows(file, heading):
    (warning,) = read_market(file(f"underlying,{heading}\nABC,1\n"), ["sigma"]).warnings
    assert repr(heading) in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("underlying,spot\nA,1\nA,2\n", "row 3, column 'underlying': 'A' has two rows"),
        ("underlying,spot\nA,0\n", "column 'spot': '0' must be above zero"),
        ("spot,r\n1,0\n", "no 'underlying' column"),
    ],
)
def test_market_refusals(file, content, message):
    with pytest.raises(InputError, match=message):
        read_market(file(content), [])


def test_points_keep_every_column_in_order(file):
    content = "line,Right, T ,Jump Rate,My Note,Model,$c\n007,C,-1,,Hello,Heston,1\n8,Straddle,2,3,,,2\n"
    frame = read_points(file(content), ["t", "c", "jump_rate", "spot"]).frame
    assert frame.columns == ["line", "right", "t", "jump_rate", "My Note", "model", "$c", LINE]
    assert frame.rows() == [
        ("007", "call", -1, None, "Hello", "heston", "1", 2),
        ("8", "straddle", 2, 3, None, None, "2", 3),
    ]


def test_points_need_no_known_column(file):
    assert read_points(file("label\na\nb\n"), ["spot"]).frame["label"].to_list() == ["a", "b"]


def test_points_refuse_a_column_given_twice(file):
    with pytest.raises(InputError, match="column 'T': this name is already taken"):
        read_points(file("t,T\n1,2\n"), ["t"])
