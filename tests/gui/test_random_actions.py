"""For a long run, set RANDOM_ACTIONS to the number for each widget, and RANDOM_SEED at will."""

import os

import pytest
from random_actions import WIDGETS, RandomUser

from napari_primaldual._widgets.controls.status import Status


@pytest.mark.binding
def test_no_order_of_actions_breaks_a_widget(app, monkeypatch):
    faults = []
    fail = Status.fail

    def record(status, error):
        """A refusal is a ValueError in a sentence of ours. Anything else is a fault."""
        if type(error) is not ValueError or not str(error).endswith("."):
            faults.append(repr(error))
            print("FAULT", repr(error))
        fail(status, error)

    monkeypatch.setattr(Status, "fail", record)
    for widget in WIDGETS:
        user = RandomUser(app, widget, os.environ.get("RANDOM_SEED", "0"))
        user.play(int(os.environ.get("RANDOM_ACTIONS", "8")))
        assert user.done["previews"]
        assert user.done["results"]
        user.run()
        if widget != WIDGETS[-1]:
            app.dock.destroyOnClose()
    app.viewer.close()
    app.idle()
    assert not faults
