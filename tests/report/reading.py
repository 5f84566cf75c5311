"""Using the page as a reader does, and reading back what it draws."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest

in_both_browsers = pytest.mark.parametrize("show", ["chromium", "firefox"], indirect=True)


def window(page):
    """The first and the last step on show."""
    return tuple(int(page.get_attribute("#timeline", f"data-{edge}")) for edge in ("from", "to"))


def point(page, row, step):
    """Where a row draws a step."""
    first, last = window(page)
    box = page.eval_on_selector(
        f"{row} .track",
        "track => (track.scrollIntoView({block: 'nearest'}), track.getBoundingClientRect())",
    )
    return box["x"] + box["width"] * (step - first + 0.5) / (last - first + 1), box["y"] + 3


def click(page, node, step):
    parts = node.split(".")
    for depth in range(1, len(parts)):
        fold = f'[data-node="{".".join(parts[:depth])}"] .fold'
        if page.get_attribute(fold, "aria-expanded") == "false":
            page.click(fold)
    page.mouse.click(*point(page, f'[data-node="{node}"]', step))


def drawn(page, selector):
    """The first and the last step of each mark."""
    spans = page.eval_on_selector_all(selector, "marks => marks.map(mark => mark.dataset.steps)")
    return [tuple(map(int, span.split())) for span in spans]


def cited(page, looks=".cited"):
    """The evidence that is marked, as (label, step, present)."""
    marks = page.eval_on_selector_all(
        f"#top .label :is({looks})",
        "marks => marks.map(m => [m.closest('.row').dataset.label, m.matches('.present'), "
        "...m.dataset.steps.split(' ').map(Number)])",
    )
    return {
        (label, t, there) for label, there, first, last in marks for t in range(first, last + 1)
    }


def texts(page, selector):
    """Of the elements that no filter hides."""
    return page.eval_on_selector_all(
        selector, "all => all.filter(e => !e.closest('[hidden]')).map(e => e.textContent)"
    )


def column(page, name):
    return [text.strip() for text in texts(page, f"#failures td[data-column={name}]")]


def go_to(page, step):
    page.eval_on_selector("#t", "input => (input.focus(), input.select())")
    page.keyboard.type(str(step))
    page.keyboard.press("Enter")
    page.eval_on_selector("#timeline", "timeline => timeline.focus()")


def run(cli, printed):
    """Run a command as a page prints it."""
    assert printed.startswith("rsa-sim ")
    output = cli(printed.removeprefix("rsa-sim "))
    assert output.status == 0, output.err
    return output


def address(page):
    return dict(parse_qsl(urlsplit(page.evaluate("location.href")).fragment))


def settle(page):
    """A timeline is drawn again in the frame after it appears or its width changes."""
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def fits(page):
    """Whether nothing has to be scrolled sideways, once the page has had a frame to adapt."""
    settle(page)
    return page.eval_on_selector_all(
        "html, .scroll", "all => all.every(box => box.scrollWidth <= box.clientWidth)"
    )


def axis(page, chart, name):
    """From a place on a chart, in percent, to the value that a reader takes from its ticks."""
    ticks = page.eval_on_selector_all(
        f"{chart} .{name}",
        "all => all.map(e => [e.style.left || e.style.bottom, e.innerText].map(parseFloat))",
    )
    (low, least), *_, (high, greatest) = ticks
    return lambda place: least + (greatest - least) * (place - low) / (high - low)


def places(page, selector):
    """Of a chart's points, in percent from the left and from the bottom."""
    return page.eval_on_selector_all(
        selector, "all => all.map(({style}) => [style.left, style.bottom].map(parseFloat))"
    )


def corners(page, selector):
    """Of a chart's path, likewise."""
    pairs = re.findall(r"(-?[\d.]+),(-?[\d.]+)", page.get_attribute(selector, "d"))
    return [(float(x), 100 - float(y)) for x, y in pairs]


def shade(page, frame="#frame"):
    """How bright the middle of the frame on show is."""
    return page.eval_on_selector(
        frame,
        """async image => {
            await image.decode();
            const pen = new OffscreenCanvas(1, 1).getContext("2d");
            pen.drawImage(image, 0, 0, 1, 1);
            return pen.getImageData(0, 0, 1, 1).data[0];
        }""",
    )
