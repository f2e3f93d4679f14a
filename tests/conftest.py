import os

# pytest-qt and qtpy must pick the same binding, where several are installed.
if "QT_API" in os.environ:
    os.environ["PYTEST_QT_API"] = os.environ["QT_API"]
