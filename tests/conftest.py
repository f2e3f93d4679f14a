import gc
import os

import pytest

# pytest-qt and qtpy must pick the same binding, where several are installed.
if "QT_API" in os.environ:
    os.environ["PYTEST_QT_API"] = os.environ["QT_API"]

# Compiling a kernel makes so many objects that full collections would take a tenth of its time.
gc.set_threshold(*gc.get_threshold()[:2], 1000)


@pytest.fixture(autouse=True)
def _without_waiting_for_the_disk(monkeypatch):
    """No test can cut the power, and thousands of small files would each wait."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
