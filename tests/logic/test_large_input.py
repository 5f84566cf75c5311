import numpy as np
import pytest

from rsa_sim import RsaError, Trace, assess
from rsa_sim.engine.vectors import Arrays
from tests.counting import calls


@pytest.mark.parametrize(("link", "use"), [("d{}", "G d{}"), ("d{}", "G(d{} > 0)")])
def test_a_chain_of_definitions_takes_linear_work(link, use):
    def work(count):
        define = {f"d{n + 1}": link.format(n) for n in range(count)}
        rule = " & ".join(use.format(n) for n in range(count))
        return calls(lambda: assess(rule, Trace([{"d0": 1}]), define=define)["1"].margin)

    work(2)
    assert work(400) < 4.4 * work(100)


def test_a_name_with_many_indexes_is_not_looked_up_at_each_bracket():
    looked_up = []

    class Signals(dict):
        def __contains__(self, name):
            looked_up.append(name)
            return super().__contains__(name)

    name = "x" + "[0]" * 2000
    with pytest.raises(RsaError, match="takes no index"):
        Arrays(Signals(x=np.ones(3)), (), None).picked(name, NotImplemented)
    assert sum(map(len, looked_up)) < 3 * len(name)
