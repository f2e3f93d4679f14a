"""The count and the table of the last run's objects. A click on a row shows that object."""

import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from magicgui.widgets import Label
from napari import Viewer
from napari.layers import Labels
from napari.utils.events import Event
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QLayout, QSizePolicy, QTableView

from ..._execution.object_table import Columns, ObjectTable
from ..._inputs.axes import spatial
from ..._inputs.description import Description
from ..._storage.guard import check_file
from ..files.in_use import files_of_layers
from ..files.waiting import with_progress
from ..napari_versions import camera_of, canvas_size
from .dialogs import ask_to_save
from .fields import button, column, row
from .status import Status

_HEIGHT = 130
_ROW_HEIGHT = 20
_WIDTHS_IN_VIEW = 6
"""An object is shown with so many of its widths across the canvas."""
_SAMPLED_ROWS = 20
"""So many rows decide how wide the columns are."""


def as_features(table: ObjectTable) -> Columns:
    """The table as napari takes it, which finds a label's row by the column "index".

    In a series each frame has its own label 1, so no label is tied to a row there.
    """
    labels = table.columns["label"].astype(np.int64)
    index = labels if len(table.summary["frame"]) == 1 else np.full(len(labels), -1)
    return {**table.columns, "index": index}


class _Rows(QAbstractTableModel):
    """Only the cells that are in sight are made into text."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self._columns: Columns = {}
        self._names: list[str] = []
        self.order = np.arange(0)
        """For each row on the screen, its row in the table."""

    def fill(self, columns: Columns) -> None:
        self.beginResetModel()
        self._columns, self._names = columns, list(columns)
        self.order = np.arange(len(columns["label"]))
        self.endResetModel()

    def rowCount(self, parent: QModelIndex | None = None) -> int:  # noqa: N802
        return len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:  # noqa: N802
        return len(self._names)

    def data(self, index: QModelIndex, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        if role != Qt.ItemDataRole.DisplayRole:
            return None
        value = self._columns[self._names[index.column()]][self.order[index.row()]]
        if isinstance(value, np.integer):
            return str(value)
        return "" if np.isnan(value) else f"{value:.5g}"

    def headerData(  # noqa: N802
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        titled = role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal
        return self._names[section] if titled and section < len(self._names) else None

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self._names):
            self.beginResetModel()
            rising = np.argsort(self._columns[self._names[column]], kind="stable")
            self.order = rising if order == Qt.SortOrder.AscendingOrder else rising[::-1]
            self.endResetModel()


@dataclass(frozen=True)
class _Shown:
    table: ObjectTable
    description: Description
    """That of the image that was measured."""
    layer: weakref.ref[Labels]
    name: str
    width: float
    """That of a typical object, in pixels."""


class ObjectList:
    def __init__(self, viewer: Viewer, status: Status) -> None:
        self._viewer = viewer
        self._status = status
        self._shown: _Shown | None = None
        self.count = Label(name="count")
        self.count.native.setTextFormat(Qt.TextFormat.PlainText)  # It quotes a layer's name.
        self.count.native.setWordWrap(True)
        self.count.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
        self.view = QTableView()
        self._rows = _Rows(self.view)
        self.view.setModel(self._rows)
        self.view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.view.setFixedHeight(_HEIGHT)
        self.view.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.view.setToolTip("Click a row to see its object, and a heading to sort.")
        self.view.verticalHeader().hide()
        self.view.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.view.horizontalHeader().setResizeContentsPrecision(_SAMPLED_ROWS)
        self.view.setSortingEnabled(True)
        self.view.clicked.connect(self._clicked)
        self.view.activated.connect(self._clicked)
        save = button(
            "Save table",
            "Write the table as CSV. For a series, the count in each frame is written beside it.",
            lambda: status.attempt(self._ask_save),
        )
        heading = row(self.count, save)
        heading.native.layout().setStretch(0, 1)
        self.widget = column(heading, labels=False)
        self.widget.native.layout().addWidget(self.view)
        # Or else a long message below it would squeeze it, where it should scroll.
        self.widget.native.layout().setSizeConstraint(QLayout.SizeConstraint.SetMinimumSize)
        self.widget.visible = False

    def show(
        self, table: ObjectTable, description: Description, layer: Labels, width: float
    ) -> None:
        self.hide()
        self._shown = _Shown(table, description, weakref.ref(layer), layer.name, width)
        hidden = ["file"] if len(table.summary["frame"]) > 1 else ["file", "frame"]
        self._rows.fill({name: c for name, c in table.columns.items() if name not in hidden})
        self.view.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.view.resizeColumnsToContents()
        self.count.value = _counted(table, layer.name)
        layer.events.paint.connect(self._edited)
        self.widget.visible = True

    def hide(self) -> None:
        if (layer := self._layer()) is not None:
            layer.events.paint.disconnect(self._edited)
        self._shown = None
        self.widget.visible = False

    def save(self, path: Path) -> None:
        """The dialog has asked before a file is replaced. It has not for a series' summary."""
        assert self._shown
        table = self._shown.table
        summary = path.with_stem(f"{path.stem}_summary")
        is_series = len(table.summary["frame"]) > 1
        in_use = files_of_layers(self._viewer)
        check_file(path, in_use)
        if is_series:
            check_file(summary, in_use, overwrite=path.exists())

        def write(_: object) -> None:
            table.save(path, overwrite=True)
            if is_series:
                table.save_summary(summary, overwrite=True)

        with_progress(f"Saving {path.name}…", write, cancellable=False)
        self._status.say(f"Saved {path} and {summary.name}." if is_series else f"Saved {path}.")

    def _ask_save(self) -> None:
        assert self._shown
        name = Path(f"{self._shown.name} objects.csv")
        if path := ask_to_save(self.view, "Save table", name, "Tables"):
            self.save(path)

    def _layer(self) -> Labels | None:
        return self._shown.layer() if self._shown else None

    def _edited(self, event: Event) -> None:
        assert self._shown
        self.count.value = (
            f"{_counted(self._shown.table, self._shown.name)} It has since been painted on, which "
            "this table does not show. Correct with dots and cuts, and run again."
        )

    def _clicked(self, index: QModelIndex) -> None:
        """Go to the object's frame and plane, put it in the middle, and pick its label."""
        layer, viewer = self._layer(), self._viewer
        if self._shown is None or layer is None or layer not in viewer.layers:
            self._status.say("The layer of this table has been deleted. Run again.", error=True)
            return
        table, description = self._shown.table, self._shown.description
        entry = {name: c[self._rows.order[index.row()]] for name, c in table.columns.items()}
        centroid = (value for name, value in entry.items() if name.startswith("centroid_"))
        at = {"T": entry["frame"]}
        for a, value in zip(spatial(description.axes), centroid, strict=True):
            at[a] = value / description.sizes.get(a, 1)
        now = layer.world_to_data(viewer.dims.point)
        pixel = [round(at.get(a, old)) for a, old in zip(layer.metadata["axes"], now, strict=True)]
        world = np.array(viewer.dims.point, float)
        world[-layer.ndim :] = layer.data_to_world(pixel)
        for axis in viewer.dims.not_displayed:
            viewer.dims.set_point(axis, world[axis])
        camera = camera_of(viewer)
        camera.center = tuple(world[list(viewer.dims.displayed)])
        width = self._shown.width * min(abs(layer.scale[-2:]))
        camera.zoom = max(camera.zoom, min(canvas_size(viewer)) / (_WIDTHS_IN_VIEW * width))
        layer.selected_label = int(entry["label"])
        layer.visible = True


def _counted(table: ObjectTable, layer_name: str) -> str:
    frames = len(table.summary["frame"])
    text = f"{len(table):,} object{'' if len(table) == 1 else 's'} in "
    text += f"the {frames} frames of '{layer_name}'." if frames > 1 else f"'{layer_name}'."
    return " ".join([text, *table.notes])
