import pytest

from rsa_sim import Trace, assess
from rsa_sim.report.page.commands import Commands
from rsa_sim.report.page.episodes import fitted
from rsa_sim.report.page.timeline.view import Budget


@pytest.mark.parametrize(
    ("brackets", "notes"), [(10, []), (13, ["Left out: the brackets of 6 obligations."])]
)
def test_the_page_counts_the_obligations_that_it_draws_no_bracket_for(brackets, notes):
    result = assess("G(a -> F b)", Trace([["a"], ["a"], ["b"]] * brackets))
    view, _ = fitted(
        result, Budget(cells=1000, track_bytes=10_000, spans=10), 1_000_000, Commands()
    )
    assert view.data["notes"] == notes
