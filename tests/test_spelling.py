import pytest

from parladdr import InputError, load_case
from parladdr.spelling import near_miss

NAMES = ["x", "pi", "E", "xmin", "steps", "cube", "wavelength", "composition"]


@pytest.mark.parametrize(
    ("word", "meant"),
    [("e", "E"), ("xx", "x"), ("xmn", "xmin"), ("stpes", "steps"), ("cubes", "cube"), ("wavlenght", "wavelength")]
    + [(word, None) for word in ("J", "y", "p", "xy", "ymax", "stops_at", "cuboid", "position", "length", "x" * 10**5)],
    ids=lambda word: str(word)[:12],
)
def test_only_a_near_miss_gets_a_name(word, meant):
    assert near_miss(word, NAMES) == meant


@pytest.mark.parametrize(
    ("key", "meant"),
    [("time.stpes", "time.steps"), ("tiem.end", "time.end"), ("solvr.tolerence", "solver.tolerance")]
    + [(key, None) for key in ("fields.H", "fields.B", "time.start", "mesh.order", "materials.glass", "colour")],
)
def test_keys_are_judged_without_their_table(key, meant):
    with pytest.raises(InputError, match="unknown key") as refusal:
        load_case("paper", {key: 1})
    assert str(refusal.value).partition("Did you mean ")[2].partition("?")[0] == (meant or "")
