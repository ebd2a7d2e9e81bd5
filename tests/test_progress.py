import pytest

from supplypact.progress import _count


@pytest.mark.parametrize(
    ("done", "seconds", "said"),
    [(1, 5, "1 of 100"), (10, 40, "10 of 100, about 6 min left at this rate"), (99, 600, "99 of 100")],
)
def test_a_long_bar_says_how_long_it_may_still_take(done, seconds, said):
    assert _count(done, 100, seconds) == said
