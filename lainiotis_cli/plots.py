"""The commands' pictures."""

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from lainiotis.arrays import AnyArray, Array
from lainiotis.cleaning.clean import Cleaned
from lainiotis.cost.operations import operations
from lainiotis.data.table import Table
from lainiotis.errors import MethodError, ModelError
from lainiotis.runs import batch
from lainiotis.runs.results import Run
from lainiotis.schema.mixture import AnyModel, space_of
from lainiotis.schema.model import Model
from lainiotis.seismic.deconvolution import input_of

matplotlib.rcParams.update({"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False})
INK, BAND, FILLED, DROPPED = "#123a6b", "#4c8fdc", "#f08c00", "#d62728"
MOST_STATES, MOST_COLUMNS, MOST_DOTS, CLOSE_UP = 4, 6, 60_000, 150
ELLIPSES, RADIUS_OF_95 = 30, 2.4477


def estimates(table: Table, model: AnyModel, run: Run) -> Figure:
    """A panel for each of the first few states, a close-up of a long record, and the innovations."""
    space = space_of(model)
    sensors, times = space.sensors, _time_axis(table)
    H = sensors.H[0] if len(sensors.H) == len(sensors.d) == 1 else np.zeros(sensors.H.shape[1:])
    H = H * all(np.array_equal(own.sensors.H, sensors.H) for own in space.members)
    is_signal = space.state_names[0] == "signal"
    states = [0] if is_signal else list(range(min(model.n, MOST_STATES)))
    middle = int(run.dropped.sum(axis=1).argmax()) if run.dropped.any() else len(times) // 2
    panels = [(state, slice(None)) for state in states]
    if len(times) > 3 * CLOSE_UP and not space.plane:
        panels.append((0, slice(max(0, middle - CLOSE_UP // 2), middle + CLOSE_UP // 2)))
    plane = space.plane
    figure = Figure((16, 8.5) if plane else (12, 3.4 + 2.8 * len(panels)), layout="constrained")
    heights = [1.4] * len(panels) + [1] * (1 + (run.probabilities is not None))
    cells = figure.add_gridspec(len(heights), 2 if plane else 1, height_ratios=heights)
    *grid, last = (figure.add_subplot(cells[row, -1]) for row in range(len(heights)))
    if run.probabilities is not None:
        _draw_probabilities(grid.pop(), times, run.probabilities)
    _draw_innovations(last, times, run, table.sensors)
    for axes, (state, rows) in zip(grid, panels, strict=True):
        direct = np.flatnonzero((H[:, state] != 0) & (np.count_nonzero(H, axis=1) == 1))
        readings = (table.z[rows][:, direct] - sensors.d[0, direct]) / H[direct, state]
        doubt = np.sqrt(sensors.variance[0, direct]) / np.abs(H[direct, state])
        _draw_readings(axes, times[rows], readings, run.dropped[rows][:, direct], table.sensors, direct.tolist())
        x, std = run.x[rows, state], np.where(np.isfinite(run.std[rows, state]), run.std[rows, state], np.nan)
        axes.fill_between(times[rows], x - 2 * std, x + 2 * std, color=BAND, alpha=0.4, lw=0, label="± 2 std", zorder=3)
        axes.plot(times[rows], x, color=INK, lw=1.4 if len(x) < 1000 else 0.5, label="estimate", zorder=4)
        sharp = readings[:, doubt <= 3 * np.median(doubt)] if len(direct) else readings
        _frame(axes, np.concatenate([x - 2 * std, x + 2 * std]), sharp)
        axes.set_ylabel(space.state_names[state] + ("" if rows == slice(None) else ", close up"))
    _label_time(figure, table, [last])
    if plane:
        _draw_path(figure.add_subplot(cells[:, 0]), run, plane, space.state_names)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    legend = figure.legend(handles, labels, loc="outside lower center", ncols=8, frameon=False, markerscale=2.5)
    for handle in filter(None, legend.legend_handles):
        handle.set_alpha(max(0.5, handle.get_alpha() or 1))
    return figure


def _draw_probabilities(axes: Axes, times: AnyArray, probabilities: Array) -> None:
    rows = slice(None, None, 1 + len(times) // 4000)
    named = np.argsort(-probabilities.mean(axis=0), kind="stable")[:8]
    layers = axes.stackplot(times[rows], probabilities[rows].T, lw=0, alpha=0.85)
    axes.legend(
        [layers[j] for j in sorted(named)], [f"model {j}" for j in sorted(named)], ncols=8, fontsize=8, loc="upper left"
    )
    axes.set(ylabel="probability", ylim=(0, 1))


def cleaned(table: Table, result: Cleaned) -> Figure:
    """The columns that were mended most, each beside a close-up of where that was."""
    times, z = _time_axis(table), table.z
    is_gap = np.isnan(z) & ~np.isnan(result.z)
    is_dead = np.isnan(z).all(axis=0)
    mending = np.where(is_dead, -1, is_gap.mean(axis=0) + 20 * result.outliers.mean(axis=0))
    shown = np.sort(np.argsort(-mending, kind="stable")[: min(MOST_COLUMNS, (~is_dead).sum())])
    has_close_up = len(z) > 3 * CLOSE_UP
    figure = Figure((14, 1.6 + 1.75 * len(shown)), layout="constrained")
    grid = figure.subplots(len(shown), 1 + has_close_up, squeeze=False, width_ratios=[2.2, 1][: 1 + has_close_up])
    for j, row in zip(shown, grid, strict=True):
        near = np.convolve(is_gap[:, j] + 10.0 * result.outliers[:, j], np.ones(CLOSE_UP // 2), "same")
        middle = int(np.argmin(np.abs(near - CLOSE_UP // 5))) if near.any() else len(z) // 2
        start = int(np.clip(middle - CLOSE_UP // 2, 0, max(0, len(z) - CLOSE_UP)))
        for axes, rows in zip(
            row, (slice(None, None, 1 + len(z) // 20_000), slice(start, start + CLOSE_UP)), strict=False
        ):
            t, values, flagged = (
                times[rows],
                result.z[rows, j],
                np.flatnonzero(result.outliers[rows.start : rows.stop, j]),
            )
            flagged, is_dense = flagged + (rows.start or 0), len(t) > 1000
            kept = np.where(result.outliers[rows, j], np.nan, z[rows, j])
            axes.fill_between(
                t, result.low[rows, j], result.high[rows, j], color=BAND, alpha=0.3, lw=0, label="95% band"
            )
            axes.plot(t, kept, ".", color="0.45", mew=0, ms=2 if is_dense else 5, label="readings")
            axes.plot(t, values, color=INK, lw=0.5 if is_dense else 1.2, label="cleaned")
            filled = np.where(np.convolve(is_gap[rows, j], np.ones(3))[1:-1] > 0, values, np.nan)
            axes.plot(t, filled, color=FILLED, lw=0.6 if is_dense else 1.6, label="filled")
            axes.plot(times[flagged], z[flagged, j], "x", color=DROPPED, ms=5, label="outliers")
            band = np.percentile(
                np.nan_to_num([result.low[rows, j], result.high[rows, j]], posinf=0, neginf=0), [5, 95], axis=1
            )
            _frame(axes, np.r_[values, band[0, 0], band[1, 1]], kept)
        if has_close_up:
            row[0].axvspan(times[start], times[start + CLOSE_UP - 1], color="0.85", zorder=0)
        row[0].set_ylabel(textwrap.fill(table.sensors[j], 20, max_lines=2))
    _label_time(figure, table, grid[-1])
    if len(shown) < (~is_dead).sum():
        grid[0, 0].set_title(f"the {len(shown)} of {z.shape[1]} columns with the most gaps and outliers", fontsize=10)
    if has_close_up:
        grid[0, 1].set_title("close up of the grey stretch", fontsize=10)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def gather(raw: Table, table: Table, model: Model, run: Run) -> Figure:
    """The section as recorded and as fused, beside the fused trace and the reflectivity."""
    sections = [("as recorded", raw.z)] + ([] if table.z is raw.z else [("lined up", table.z)])
    figure, times = Figure((13, 7.5), layout="constrained"), _time_axis(table)
    *pictures, trace, source = figure.subplots(
        1, len(sections) + 2, sharey=True, width_ratios=[3] * len(sections) + [1.2, 1.2]
    )
    for axes, (title, z) in zip(pictures, sections, strict=True):
        centred = np.nan_to_num(z - np.nansum(z, axis=0) / np.maximum(1, (z == z).sum(axis=0)))
        shown = centred / np.maximum(3 * centred.std(axis=0), 1e-300)
        extent = (0.5, z.shape[1] + 0.5, times[-1], times[0])
        axes.imshow(shown, "RdBu_r", aspect="auto", vmin=-1, vmax=1, extent=extent, interpolation="nearest")
        axes.set(title=title, xlabel="geophone")
    rows, columns = np.nonzero(run.dropped)
    pictures[-1].plot(columns + 1, times[rows], "k.", ms=1.5)
    x, std = run.x[:, 0], np.where(np.isfinite(run.std[:, 0]), run.std[:, 0], np.nan)
    trace.fill_betweenx(times, x - 2 * std, x + 2 * std, color=BAND, alpha=0.4, lw=0)
    trace.plot(x, times, color=INK, lw=0.8)
    trace.set(title="fused trace ± 2 std")
    for axes in (trace, source):
        axes.locator_params(axis="x", nbins=2)
    try:
        source.hlines(times, 0, input_of(model, batch.smooth(model, table.z, table.steps).x), color=INK, lw=0.8)
        source.set(title="reflectivity")
    except (MethodError, ModelError):  # the model is not linear, or has no single input
        source.remove()
    pictures[0].set_ylabel("seconds" if table.dt else "sample")
    return figure


def costs() -> Figure:
    figure, sensors = Figure((11, 4.6), layout="constrained"), np.unique(np.geomspace(1, 200, 60).astype(int)) * 5
    for axes, (n, varying) in zip(figure.subplots(1, 2), ((4, False), (1, True)), strict=True):
        for name, style in (("CKRES", "C0--"), ("CLRES", "C1--"), ("DKRES", "C0-"), ("DLRES", "C1-")):
            counts = [operations(name, n, int(m), clusters=5, varying=varying) for m in sensors]
            kind = f"{'centralized' if name[0] == 'C' else 'distributed'} {'Kalman' if name[1] == 'K' else 'Lainiotis'}"
            axes.loglog(sensors, counts, style, label=f"{name}, {kind}")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.set(
            title=f"n = {n}, {'time varying' if varying else 'constant'}",
            xlabel="sensors",
            ylabel="weighted operations",
        )
        axes.legend(frameon=False)
    return figure


def save(figure: Figure, title: str, path: Path) -> None:
    figure.suptitle(title)
    figure.savefig(path, dpi=110)


def _time_axis(table: Table) -> AnyArray:
    times: Any = table.times
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).to_numpy()
    if isinstance(times, pd.TimedeltaIndex):
        return np.datetime64(0, "us") + times.to_numpy()
    return table.steps if times is None else np.asarray(times)


def _label_time(figure: Figure, table: Table, lowest: Iterable[Axes]) -> None:
    for axes in figure.axes if _time_axis(table).dtype.kind == "M" else ():
        axes.xaxis.set_major_locator(locator := matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8))  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    for axes in lowest:
        axes.set_xlabel("step" if table.times is None else str(table.times.name))


def _draw_readings(
    axes: Axes, times: AnyArray, readings: Array, dropped: AnyArray, names: list[str], columns: Sequence[int]
) -> None:
    """On the state's own scale. Where there are very many, an even selection of them."""
    rows = slice(None, None, max(1, readings.size // MOST_DOTS))
    style: dict[str, Any] = {"marker": ".", "ls": "", "mew": 0, "ms": 2.5 if readings.size > 5000 else 5}
    alpha = float(np.clip(8000 / max(1, readings[rows].size), 0.25, 0.7))
    for j, name in enumerate(names[k] for k in columns):
        label, colour = (f" {name}", f"C{columns[j]}") if len(names) <= 6 else ("readings" * (j == 0), "0.5")
        axes.plot(times[rows], readings[rows, j], color=colour, alpha=alpha, label=label, **style)
    if dropped.any():
        axes.plot(times[np.nonzero(dropped)[0]], readings[dropped], "x", color=DROPPED, ms=4, label="dropped", zorder=5)


def _draw_path(axes: Axes, run: Run, plane: tuple[int, int], names: Sequence[str]) -> None:
    """With ellipses that hold 95%, at even distances along it. Tiny ones are magnified, and the legend says so."""
    rows = np.flatnonzero(np.isfinite(run.x[:, plane]).all(axis=1))
    axes.set(xlabel=names[plane[0]], ylabel=names[plane[1]])
    if not len(rows):
        return
    path = run.x[rows][:, plane]
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    marked = np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], ELLIPSES)))
    variances, directions = np.linalg.eigh(run.P[rows[marked]][:, plane][:, :, plane])
    sizes = 2 * RADIUS_OF_95 * np.sqrt(np.maximum(variances, 0))
    usual, span = np.median(sizes[:, 1]), np.ptp(path, axis=0).max()
    times = 10 ** max(0, int(np.log10(0.08 * span / usual))) if usual > 0 and span > 0 else 1
    axes.plot(*path.T, color=INK, lw=1.1, label="path", zorder=3)
    axes.plot(*path[0], "o", color=INK, mfc="white", label="start", zorder=4)
    for k, (centre, (minor, major), turn) in enumerate(zip(path[marked], sizes * times, directions, strict=True)):
        label = "" if k else "95% ellipses" + f", drawn {times:,} times as large" * (times > 1)
        angle = float(np.degrees(np.arctan2(turn[1, 1], turn[0, 1])))
        ellipse = Ellipse(tuple(centre), major, minor, angle=angle, fc=(BAND, 0.2), ec=BAND, lw=0.7, label=label)
        axes.add_artist(ellipse) if major > span > 0 else axes.add_patch(ellipse)  # a huge one must not set the scale
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(0, 1.05), ncols=3)


def _draw_innovations(axes: Axes, times: AnyArray, run: Run, names: list[str]) -> None:
    """Under a model that is right, 95% of them lie in the band, with no pattern."""
    with np.errstate(all="ignore"):
        scores = run.innovations / run.innovation_std
    reach = float(np.percentile(np.abs(np.r_[scores[np.isfinite(scores)], 0]), 99.5) * 1.2 + 3)
    _draw_readings(axes, times, np.clip(scores, -0.97 * reach, 0.97 * reach), run.dropped, names, range(len(names)))
    axes.axhspan(-2, 2, color=BAND, alpha=0.2, lw=0)
    axes.set(ylabel="innovations, in std", ylim=(-reach, reach))


def _frame(axes: Axes, band: Array, readings: Array) -> None:
    """Show the estimate and most readings. Dropped readings that lie beyond are drawn at the edge."""
    band, readings = band[np.isfinite(band)], readings[np.isfinite(readings)]
    edges = np.concatenate([band, np.percentile(readings, [0.5, 99.5]) if len(readings) else []])
    if len(edges) and (margin := 0.08 * np.ptp(edges)) > 0:
        axes.set_ylim(edges.min() - margin, edges.max() + margin)
        for line in axes.lines:
            if line.get_label() in ("dropped", "outliers"):
                line.set_ydata(np.clip(line.get_ydata(), edges.min() - 0.8 * margin, edges.max() + 0.8 * margin))
