"""The picture of `verify --plot`."""

from pathlib import Path

from skecg._utils.origins import Origin
from skecg.cli._batch import printable
from skecg.cli._comparison import Comparison
from skecg.io._staging import make_folder, staged

# Chosen. The sizes are in inches.
_SECONDS = 10
_MOST_COLUMNS = 3
_PANEL_WIDTH = 8
_PANEL_HEIGHT = 5.5


def save_plot(comparisons: list[Comparison], path: Path, force: bool, origin: Origin) -> None:
    from matplotlib.figure import Figure

    from skecg.plotting import ReconstructionDisplay

    columns = min(len(comparisons), _MOST_COLUMNS)
    rows = -(-len(comparisons) // columns)
    figure = Figure((_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows), layout="constrained")
    for panel, comparison in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, comparisons, strict=False
    ):
        lead = comparison.original
        size = round(_SECONDS * comparison.original.fs)
        first = max(min(comparison.worst_at - size // 2, len(lead.samples) - size), 0)
        x, x_hat = (
            each.physical(each.samples[first : first + size]) for each in (lead, comparison.copy)
        )
        axes = (
            ReconstructionDisplay(x, x_hat, lead.fs, unit=lead.unit)
            .plot(panel.subplots(3, sharex=True))
            .ax_
        )
        prdn = comparison.report()["prdn"]
        title = f"{printable(lead.name)}: PRDN {prdn:.2f} %; the 10 s around its largest error"
        axes[0].set_title(title, parse_math=False)
        axes[2].set_xlabel(f"Time (s) after {first / lead.fs:.1f} s")
    make_folder(path.parent, origin)
    with staged(path, overwrite=force, origin=origin) as draft:
        figure.savefig(draft, format=path.suffix[1:] or "png", dpi=100)
