import pytest

from rsa_sim import Trace, assess
from tests.counting import calls


@pytest.mark.parametrize(("link", "use"), [("d{}", "G d{}"), ("d{}", "G(d{} > 0)")])
def test_a_chain_of_definitions_takes_linear_work(link, use):
    def work(count):
        define = {f"d{n + 1}": link.format(n) for n in range(count)}
        rule = " & ".join(use.format(n) for n in range(count))
        return calls(lambda: assess(rule, Trace([{"d0": 1}]), define=define)["1"].margin)

    work(2)
    assert work(600) < 4.4 * work(150)
