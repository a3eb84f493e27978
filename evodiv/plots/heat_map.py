"""A sweep's result over two of its keys."""

import numpy as np
from matplotlib.axes import Axes

from evodiv.errors import InputError
from evodiv.measures.sources import Source, opened
from evodiv.plots import style
from evodiv.plots.cases import chosen_key, shown, varying_keys
from evodiv.plots.curves import NO_RESULT, result_label, result_table

_MOST_NUMBERED, _MOST_TICKS = 12, 15  # along a side


def plot_heat_map(
    sweep: Source, ax: Axes | None = None, *, column: str | None = None, key: str | None = None
) -> Axes:
    """One result in the summary of a sweep over two keys, as the mean of its replicates.

    `key` runs across. Every value has a cell of the same size, however they are spaced. A cell
    without a result is grey, and one with an unfinished run is starred.
    """
    sweep = opened(sweep)
    if len(keys := varying_keys(sweep)) != 2:
        raise InputError(
            f"A heat map needs a sweep over exactly two keys, and this has {len(keys)}. "
            "The kind summary draws a curve for each combination."
        )
    table, column = result_table(sweep, column)
    ax, across = style.axes(ax), chosen_key(table, keys, key)
    if column is None:
        return style.message(ax, NO_RESULT)
    up = keys[1 - keys.index(across)]
    cells = table.assign(value=table[column].astype(float), unfinished=table.status != "finished")
    groups = cells.groupby([up, across], dropna=False)
    means, unfinished = groups["value"].mean().unstack(), groups["unfinished"].any().unstack()
    image = ax.imshow(means, style.SEQUENTIAL, origin="lower", aspect="auto")
    ax.set_facecolor("#DDDDDD")
    ax.figure.colorbar(image, ax=ax, label=style.literal(result_label(sweep, column)))
    for axis, name, values in ((ax.xaxis, across, means.columns), (ax.yaxis, up, means.index)):
        places = range(0, len(values), 1 + (len(values) - 1) // _MOST_TICKS)
        axis.set_ticks(places, [style.literal(shown(values[k])) for k in places])
        axis.set_label_text(style.key_label(name))
    middle = np.mean(image.get_clim())
    starred = unfinished.eq(True).to_numpy() & means.notna().to_numpy()
    for (row, place), mean in np.ndenumerate(means.to_numpy()):
        if np.isfinite(mean):
            text = f"{mean:.3g}" * (max(means.shape) <= _MOST_NUMBERED)
            colour = "black" if mean > middle else "white"
            text += "*" * bool(starred[row, place])
            ax.text(place, row, text, ha="center", va="center", size=8, color=colour)
    style.note(ax, "At each run's end. Mean of replicates" + ". *Unfinished" * bool(starred.any()))
    return ax
