from rsa_sim import Trace, assess, write_html


def test_the_page_counts_the_obligations_that_it_draws_no_bracket_for(tmp_path):
    def page(firings):
        write_html(assess("G(a -> F b)", Trace([["a"], ["b"]] * firings)), tmp_path / "page.html")
        return (tmp_path / "page.html").read_text()

    assert "the brackets of" not in page(5)
    assert "Left out: the brackets of 7 obligations." in page(3007)
