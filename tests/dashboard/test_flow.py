"""A wind or current on the figure, and in the preview of a profile."""

import pytest

from tests.support.service import SPEED, running, small_stream, tone, until

SHEARED = f'{{"z": [0, 0.03], "sound_speed": [{SPEED}, {SPEED}], "flow": [[0, 0.5], [3, -4]]}}'


@pytest.mark.slow
def test_a_flow_that_varies_is_previewed_and_drawn_beside_the_map(visit):
    stream = small_stream(medium={"sound_speed": SPEED, "flow": [1, 0]}, stale_after=600)
    with running({"streams": {"probe": stream}}) as service, service.publisher() as publisher:
        screen = visit(service.url)
        screen.page.evaluate(
            """() => {
                const pen = CanvasRenderingContext2D.prototype, fillText = pen.fillText;
                window.written = new Set();
                pen.fillText = function (...given) {
                    written.add(given[0]);
                    fillText.apply(this, given);
                };
            }"""
        )

        def written(text):
            service.locate(publisher, tone())
            until(lambda: any(text in one for one in screen.page.evaluate("[...written]")))

        written("flow x 1.0, y 0.00 m/s")
        screen.drop("current.json", SHEARED.encode())
        screen.confirm("with current.json?", "flow up to 5.0 m/s")
        screen.shows("notice", "Now mapping with current.json")
        written("Flow y")
        assert screen.collisions() == []
        screen.page.close()
