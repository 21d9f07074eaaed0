"""One night: the input above the reference and predicted hypnograms, and the model's confidence."""

import math

import numpy as np
from PIL import Image, ImageColor

from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.evaluation.nights import Night
from stagejax.evaluation.previews import Previews
from stagejax.features import Prediction
from stagejax.readers.parsing.clocks import DAY_S, is_dated, later
from stagejax.report.drawing import Box, Drawing
from stagejax.report.style import CLASS_COLOURS, INK, MASK, MUTED, RULE, label, number, printable
from stagejax.stages import EPOCH_S, MASKED, to_classes

_LEFT, _WIDTH, _RIGHT = 64, 1000, 24
_ROW, _CAPTION, _GAP = 17, 18, 8
_TICKS_MIN = (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440)
# Dark blue through grey to yellow: lightness alone carries the value.
_HEAT = np.array([(0, 20, 60), (50, 68, 108), (124, 123, 120), (190, 175, 110), (255, 238, 90)])
_SPECTROGRAMS = {"acc_stft": ("acceleration", "16 Hz"), "ppg_stft": ("PPG", "4 Hz")}


def draw_night(night: Night, previews: Previews, *, predicted: bool = True) -> Drawing:
    """Unless `predicted`, the night's prediction stands for some other scoring."""
    side = "Predicted" if predicted else "Other"
    prediction = night.prediction
    labels = prediction.labels
    truth = None
    if night.reference is not None:
        stages = night.reference.on_grid(prediction.onset_s, len(labels))
        truth = to_classes(stages, prediction.classes)

    page = _Page(prediction)
    simulated = " (simulated)" * (night.cohort == "simulated")
    page.drawing.text(_LEFT, 18, printable(night.recording, 36) + simulated, size=15)
    page.drawing.text(_LEFT + _WIDTH, 18, _headline(night, truth, side), colour=MUTED, anchor="end")
    for title, preview in previews.items():
        draw = page.heat_map if preview.dtype == np.uint8 else page.trace
        draw(printable(title, 80), preview)
    if truth is not None:
        page.hypnogram("Reference", truth)
    page.hypnogram(side, labels)
    if truth is not None:
        page.disagreement(truth)
    if predicted:
        page.probabilities()
    page.time_axis()
    return page.drawing


class _Page:
    """Stacks panels that share the prediction's time axis."""

    def __init__(self, prediction: Prediction) -> None:
        self.prediction = prediction
        self.epochs = max(len(prediction.probabilities), 1)
        self.drawing = Drawing(_LEFT + _WIDTH + _RIGHT, height=32)
        names = prediction.class_names
        # As hypnograms are drawn: wake on top, then REM, then ever deeper sleep.
        self.order = sorted(range(len(names)), key=lambda i: (i > 0, names[i] != "rem"))
        self.colours = [CLASS_COLOURS[name] for name in names]

    def heat_map(self, title: str, levels: np.ndarray) -> None:
        signal, top = _SPECTROGRAMS.get(title, (None, None))
        box = self._panel(f"Input: {signal} spectrogram" if signal else f"Input: {title}", 80)
        stops = np.linspace(0, 255, len(_HEAT))
        table = np.stack([np.interp(np.arange(256), stops, part) for part in _HEAT.T], axis=1)
        rows = levels[::-1].repeat(max(1, 80 // len(levels)), axis=0)  # few rows would blur
        self.drawing.image(box, Image.fromarray(table.astype(np.uint8)[rows]))
        self._mask(box, ~self.prediction.valid)
        if top:
            self._scale(box, "0", top)

    def trace(self, title: str, ranges: np.ndarray) -> None:
        box = self._panel(f"Input: {title}", 44)
        valid = self.prediction.valid[np.linspace(0, self.epochs - 1, ranges.shape[1]).astype(int)]
        shown = ranges[:, valid] if valid.any() else ranges
        low, high = np.percentile(shown[0], 0.5), np.percentile(shown[1], 99.5)
        high = high if high > low else low + 1
        lows, highs = np.clip((ranges - low) / (high - low), 0, 1) * 85 + 1
        # Each column reaches to the next, so that a thin trace is an unbroken line.
        lows[:-1], highs[:-1] = np.minimum(lows[:-1], highs[1:]), np.maximum(highs[:-1], lows[1:])
        height = np.arange(88)[::-1, None]
        inked = (height >= lows - 1) & (height <= highs + 1)
        self.drawing.image(box, _flat_image(inked, ["white", MUTED]), thin=True)
        self._mask(box, ~self.prediction.valid)
        self._scale(box, f"{low:z.3g}", f"{high:z.3g}")

    def hypnogram(self, title: str, labels: np.ndarray) -> None:
        box = self._panel(title, _ROW * len(self.order))
        middles = {c: box[1] + _ROW * (row + 0.5) for row, c in enumerate(self.order)}
        self.drawing.boxes([(_LEFT, y - 0.25, _WIDTH, 0.5) for y in middles.values()], RULE)
        self._mask(box, labels == MASKED)
        steps = []
        for epoch in np.flatnonzero(np.diff(labels)).tolist():
            if MASKED not in (pair := labels[epoch : epoch + 2].tolist()):
                top, bottom = sorted(middles[c] for c in pair)
                steps.append((self._x(epoch + 1) - 0.25, top, 0.5, bottom - top))
        self.drawing.boxes(steps, "#9aa3ae")
        for c, y in middles.items():
            self.drawing.text(_LEFT - 8, y, label(self.prediction.class_names[c]), 11, anchor="end")
            self.drawing.boxes(self._runs(labels == c, y - 5, 10), self.colours[c])

    def disagreement(self, truth: np.ndarray) -> None:
        labels = self.prediction.labels
        box = self._panel("Disagreement", 8)
        masked = (truth == MASKED) | (labels == MASKED)
        self._mask(box, masked)
        self.drawing.boxes(self._runs((truth != labels) & ~masked, box[1], box[3]), INK)

    def probabilities(self) -> None:
        box = self._panel("Confidence: the probability of each class, stacked", 60)
        if self.prediction.valid.any():
            shares = np.nan_to_num(self.prediction.probabilities[:, self.order])
            if len(shares) > 2 * _WIDTH:
                shares = shares[np.linspace(0, len(shares) - 1, 2 * _WIDTH).astype(int)]
            depth = (np.arange(90)[:, None, None] + 0.5) / 90
            layers = (depth > shares.cumsum(axis=1)[:, :-1]).sum(axis=-1)
            # Whole columns, or a viewer would blur a short recording's few epochs together.
            layers = layers.repeat(max(1, _WIDTH // len(shares)), axis=1)
            self.drawing.image(box, _flat_image(layers, [self.colours[c] for c in self.order]))
        self._mask(box, ~self.prediction.valid)
        self._scale(box, "0", "1")

    def time_axis(self) -> None:
        y, start = self.drawing.height - _GAP + 3, self.prediction.start
        midnight = start and start.replace(hour=0, minute=0, second=0, microsecond=0)
        zero_s = (start - midnight).total_seconds() if start and midnight else 0
        first_s, span_s = zero_s + self.prediction.onset_s, self.epochs * EPOCH_S
        fitting = (60 * minutes for minutes in _TICKS_MIN if span_s <= 12 * 60 * minutes)
        step_s = next(fitting, int(DAY_S) * math.ceil(span_s / DAY_S / 12))
        ticks: list[Box] = [(_LEFT, y, _WIDTH, 0.7)]
        for time_s in range(
            math.ceil(first_s / step_s) * step_s, int(first_s + span_s) + 1, step_s
        ):
            x = self._x((time_s - first_s) / EPOCH_S)
            ticks.append((x - 0.35, y, 0.7, 4))
            if start:
                days = span_s > DAY_S and is_dated(start)
                text = later(start, time_s - zero_s).strftime("%a %H:%M" if days else "%H:%M")
            else:
                text = f"{'-' * (time_s < 0)}{abs(time_s) // 3600}:{abs(time_s) // 60 % 60:02}"
            self.drawing.text(x, y + 14, text, 11, anchor="middle")
        self.drawing.boxes(ticks, MUTED)
        title = "Clock time" if start else "Time from the start (h:min)"
        if start and start.tzinfo:
            title += f" ({start.tzname()})"
        self.drawing.text(_LEFT + _WIDTH / 2, y + 33, title, 11, MUTED, anchor="middle")
        self.drawing.boxes([(_LEFT, y + 28, 14, 10)], MASK)
        self.drawing.text(_LEFT + 20, y + 33, "unscored, or too little signal", 11, MUTED)
        self.drawing.height = y + 46

    def _panel(self, title: str, height: int) -> Box:
        top = self.drawing.height + _CAPTION
        self.drawing.text(_LEFT, top - _CAPTION / 2, title, 11, MUTED)
        self.drawing.height = top + height + _GAP
        return _LEFT, top, _WIDTH, height

    def _scale(self, box: Box, low: str, high: str) -> None:
        for y, text in ((box[1] + box[3] - 5, low), (box[1] + 5, high)):
            self.drawing.text(_LEFT - 8, y, text, 10, MUTED, anchor="end")

    def _mask(self, box: Box, masked: np.ndarray) -> None:
        self.drawing.boxes(self._runs(masked, box[1], box[3]), MASK)

    def _runs(self, flags: np.ndarray, top: float, height: float) -> list[Box]:
        edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
        return [(self._x(a), top, self._x(b) - self._x(a), height) for a, b in edges.tolist()]

    def _x(self, epoch: float) -> float:
        return _LEFT + _WIDTH * epoch / self.epochs


def _headline(night: Night, truth: np.ndarray | None, side: str) -> str:
    measures = night.measures()
    if math.isnan(measures["total_sleep_min"]):
        return "No epoch could be scored"
    periods = night.prediction.periods
    if periods == () and truth is None:
        return "No sleep was found"
    hours, minutes = divmod(round(measures["total_sleep_min"]), 60)
    efficiency = measures["sleep_efficiency_percent"]
    several = f" in {len(periods)} periods" if periods and len(periods) > 1 else ""
    text = f"{side}: asleep {hours} h {minutes:02} min{several}, efficiency {efficiency:.0f}%"
    if truth is not None:
        counts = confusion_matrix(truth, night.prediction.labels, night.prediction.classes)
        if counts.any():
            text += f"; accuracy {accuracy(counts):.2f}, kappa {number(float(kappa(counts)), 2)}"
    return text


def _flat_image(indices: np.ndarray, colours: list[str]) -> Image.Image:
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette([part for colour in colours for part in ImageColor.getrgb(colour)])
    return image
