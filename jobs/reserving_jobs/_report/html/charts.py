"""Charts as inline SVG."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from reserving_jobs._report.formats import Markup, amount, text
from reserving_jobs._report.html.markup import tag

_WIDTH = 480
_HEIGHT = 210
# The margins around the plot.
_LEFT = 48
_RIGHT = 14
_TOP = 16
_BOTTOM = 26
_UNITS = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))
_MOST_LABELS = 10
_LONGEST_NAME = 22
_SLIVER = 0.03
Point = tuple[float, float]


def _svg(title: str, parts: Sequence[str], width: int = _WIDTH, height: int = _HEIGHT) -> Markup:
    box = f"0 0 {width} {height}"
    return tag("svg", Markup("".join(parts)), viewBox=box, role="img", aria_label=title)


def _label(x: float, y: float, words: object, kind: str = "mid") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{kind}">{text(words)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, kind: str) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" class="{kind}"/>'


def _box(x1: float, y1: float, x2: float, y2: float, kind: str) -> str:
    size = f'width="{max(abs(x2 - x1), 0.8):.1f}" height="{abs(y2 - y1):.1f}"'
    return f'<rect x="{min(x1, x2):.1f}" y="{min(y1, y2):.1f}" {size} class="{kind}"/>'


def _short(value: float, largest: float) -> str:
    """A tick's label, in the unit that suits the largest tick."""
    size, unit = next(((size, unit) for size, unit in _UNITS if largest >= size), (1, ""))
    return f"{value / size:zg}{unit if value else ''}".replace("-", "−")


def _scale(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    span = high - low or 1.0
    return lambda value: start + (value - low) / span * (end - start)


@dataclass
class _Frame:
    """A y axis with round ticks that includes zero, and an x axis with some labels."""

    x: Callable[[float], float]
    y: Callable[[float], float]
    parts: list[str]

    @classmethod
    def of(
        cls,
        values: Sequence[float],
        labels: Mapping[float, object],
        pad: float,
        width: int = _WIDTH,
    ) -> "_Frame":
        low = min([0.0, *values])
        high = max([0.0, *values])
        # A sliver below zero fits above the labels, and must not cost a whole step of the axis.
        low = 0.0 if -low < _SLIVER * high else low
        rough = (high - low) / 4 or 1.0
        power = 10 ** math.floor(math.log10(rough))
        step = power * next(m for m in (1, 2, 2.5, 5, 10) if m * power >= rough)
        ticks = [n * step for n in range(math.floor(low / step), math.ceil(high / step) + 1)]
        y = _scale(ticks[0], ticks[-1], _HEIGHT - _BOTTOM, _TOP)
        left = _LEFT if width == _WIDTH else _LEFT // 2
        x = _scale(min(labels, default=0) - pad, max(labels, default=0) + pad, left, width - _RIGHT)
        largest = max(map(abs, ticks))
        parts = []
        for tick in ticks:
            parts.append(_line(left, y(tick), width - _RIGHT, y(tick), "rule" if tick else "axis"))
            parts.append(_label(left - 6, y(tick) + 4, _short(tick, largest), "end"))
        longest = max((len(str(label)) for label in labels.values()), default=1)
        room = min(_MOST_LABELS, (width - left) // (8 * longest + 8)) or 1
        stride = math.ceil(len(labels) / room) or 1
        for at in sorted(labels, reverse=True)[::stride]:
            parts.append(_label(x(at), _HEIGHT - 8, labels[at]))
        return cls(x, y, parts)


def waterfall(opening: float, steps: Mapping[str, float]) -> Markup:
    """The axis spans only the running total, since the steps are small beside the reserve."""
    running = [opening]
    for step in steps.values():
        running.append(running[-1] + step)
    widest = 8 * max(len(amount(value, signed=True)) for value in (*running, *steps.values()))
    x = _scale(min(running), max(running), 165, _WIDTH - 10 - widest)
    row_height = 25
    names = ["Last month", *steps, "This month"]
    parts = []
    for n, name in enumerate(names):
        top = 5 + n * row_height
        is_total = n in (0, len(names) - 1)
        start = running[max(n - 1, 0)]
        stop = running[min(n, len(running) - 1)]
        value = amount(stop) if is_total else amount(stop - start, signed=True)
        parts.append(_label(0, top + 15, name, "strong" if is_total else "plain"))
        parts.append(_label(_WIDTH, top + 15, value, "end strong" if is_total else "end plain"))
        if is_total:
            parts.append(_box(x(stop) - 1.5, top + 2, x(stop) + 1.5, top + 20, "level"))
        else:
            parts.append(
                _box(x(start), top + 3, x(stop), top + 19, "up" if stop > start else "down")
            )
        if n < len(names) - 1:
            parts.append(_line(x(stop), top + 19, x(stop), top + row_height + 3, "axis"))
    return _svg("Movement of the reserve", parts, height=10 + row_height * len(names))


def tornado(
    title: str, changes: Mapping[str, Sequence[float | None]], series: Sequence[str]
) -> Markup:
    """For each name, one bar for each series, from a common zero. None is a change not known."""
    known = [0.0, *(value for each in changes.values() for value in each if value is not None)]
    widest = 8 * max(len(amount(value, signed=True)) for value in known)
    left = 165
    x = _scale(min(known), max(known), left, _WIDTH - 10 - max(widest, 70))
    bar_height = 14
    row_height = bar_height * len(series) + 8
    styles = ("bar", "down")
    parts = []
    for n, name in enumerate(series):
        parts.append(_box(left + 70 * n, 2, left + 70 * n + 10, 12, styles[n]))
        parts.append(_label(left + 70 * n + 14, 11, name, "key"))
    for row, (name, values) in enumerate(changes.items()):
        top = 22 + row * row_height
        shown = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        parts.append(_label(0, top + row_height / 2, shown, "plain"))
        for n, value in enumerate(values):
            y = top + n * bar_height
            words = "not known" if value is None else amount(value, signed=True)
            parts.append(_label(_WIDTH, y + 11, words, "end plain"))
            if value:
                parts.append(_box(x(0), y + 1, x(value), y + bar_height - 1, styles[n]))
    height = 22 + row_height * len(changes)
    parts.append(_line(x(0), 18, x(0), height - 4, "axis"))
    return _svg(title, parts, height=height)


def bars(
    title: str, names: Sequence[str], values: Sequence[float], intervals: Sequence[Point]
) -> Markup:
    known = [bound for pair in intervals for bound in pair if math.isfinite(bound)]
    frame = _Frame.of([*values, *known], dict(enumerate(names)), 0.6)
    x = frame.x
    y = frame.y
    parts = frame.parts
    for n, (value, (low, high)) in enumerate(zip(values, intervals, strict=True)):
        parts.append(_box(x(n - 0.36), y(0), x(n + 0.36), y(value), "bar"))
        if high > low:
            parts.append(_line(x(n), y(low), x(n), y(high), "whisker"))
    return _svg(title, parts)


def curves(
    title: str,
    series: Mapping[str, Sequence[Point]],
    *,
    ordered: bool,
    projected: Mapping[str, Sequence[Point]] | None = None,
) -> Markup:
    """Ordered series shade from the first to the last, and only those two are named.

    projected: how each goes on, which is dashed, and named under the pointer.
    """
    projected = projected or {}
    points = [point for curve in (*series.values(), *projected.values()) for point in curve]
    frame = _Frame.of([y for _, y in points], {x: f"{x:g}" for x, _ in points}, 0)
    parts = frame.parts
    named = list(series)
    left = _LEFT
    for n, (name, curve) in enumerate(series.items()):
        share = n / max(len(series) - 1, 1)
        colour = f"hsl(207 60% {78 - 56 * share:.0f}%)" if ordered else f"var(--series{n})"
        path = "L".join(f"{frame.x(x):.0f} {frame.y(y):.0f}" for x, y in [curve[0], *curve])
        width = ' stroke-width="5"' if len(curve) == 1 else ""
        parts.append(f'<g stroke="{colour}"{width}><path d="M{path}" class="curve"/></g>')
        if ahead := projected.get(name):
            dashed = "L".join(f"{frame.x(x):.0f} {frame.y(y):.0f}" for x, y in ahead)
            hint = tag("title", f"{name}: from {amount(ahead[0][1])} to {amount(ahead[-1][1])}")
            parts.append(
                f'<g stroke="{colour}" class="ahead">{hint}<path d="M{path}" class="curve"/>'
                f'<path d="M{dashed}" class="curve" stroke-dasharray="2 4"/></g>'
            )
        if not ordered or name in (named[0], named[-1]):
            parts.append(f'<g stroke="{colour}">{_line(left, 5, left + 14, 5, "curve")}</g>')
            parts.append(_label(left + 19, 9, name, "key"))
            left += 36 + 6 * len(name)
    return _svg(title, parts)


def scatter(title: str, points: Sequence[Point], labels: Mapping[float, object]) -> Markup:
    """The points, with a line through their mean at each x."""
    frame = _Frame.of([-2.0, 2.0, *(y for _, y in points)], labels, 0.5, width=320)
    groups: dict[float, list[float]] = {}
    for x, y in sorted(points):
        groups.setdefault(x, []).append(y)
    dots = "".join(f"M{frame.x(x):.0f} {frame.y(y):.0f}h0" for x, y in points)
    means = "L".join(
        f"{frame.x(x):.0f} {frame.y(sum(ys) / len(ys)):.0f}" for x, ys in groups.items()
    )
    paths = [f'<path d="{dots}" class="dots"/>', f'<path d="M{means}" class="mean"/>']
    return _svg(title, frame.parts + paths, width=320)
