"""`skecg verify`."""

from pathlib import Path
from typing import Any

import click

from skecg._files.comparison import Comparison, broken_promise, compare
from skecg._files.decompress import lazy_record
from skecg._format.container import open_container
from skecg._utils.staging import staged
from skecg.cli._batch import Item, Report, printable, progress, read_input, run_batch
from skecg.cli._decompress import named
from skecg.cli._packed import PACKED, find_compressed
from skecg.io._formats import SUFFIXES
from skecg.io._lazy import iter_blocks
from skecg.metrics import compression_ratio

_MEASURES = (
    "PRDN {prdn:.3f} %  PRD {prd:.3f} %  wave error {wave_error:.2f} %  max error {max_error:.4g}"
)


def _save_plot(comparisons: list[Comparison], path: Path, force: bool) -> None:
    from matplotlib.figure import Figure

    from skecg.plotting import ReconstructionDisplay

    columns = min(len(comparisons), 3)
    rows = -(-len(comparisons) // columns)
    figure = Figure((8 * columns, 5.5 * rows), layout="constrained")
    for panel, comparison in zip(
        figure.subfigures(rows, columns, squeeze=False).flat, comparisons, strict=False
    ):
        lead, size = comparison.original, round(10 * comparison.original.fs)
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
    path.parent.mkdir(parents=True, exist_ok=True)
    with staged(path, overwrite=force) as draft:
        figure.savefig(draft, format=path.suffix[1:] or "png", dpi=100)


def _find_original(item: Item, original: Path) -> Path:
    if not original.is_dir():
        return original
    for suffix in (*SUFFIXES, *map(str.upper, SUFFIXES)):
        if (path := original / f"{item.stem}{suffix}").is_file():
            return path
    raise FileNotFoundError(f"{original} holds no recording named {item.stem}.")


def _show(report: Report) -> str:
    lines = ["{input}: intact, {bytes:,} bytes, CR {cr:.1f}".format_map(report)]
    for lead in report.get("leads", ()):
        measures = _MEASURES.format_map(lead)
        lines.append(
            f"  {printable(lead['name']):<12}{measures} {printable(lead['unit'] or '')}".rstrip()
        )
    return "\n".join(lines)


def run(
    inputs: list[Path],
    original: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **options: Any,
) -> int:
    if (
        original is None
        and len(inputs) == 2
        and inputs[1].suffix not in (".skecg", PACKED)
        and not (inputs[1].is_dir() and any(inputs[1].rglob("*.skecg")))
    ):
        inputs, original = inputs[:1], inputs[1]
    items = find_compressed(inputs)
    if plot and (original is None or len(items) > 1):
        raise click.UsageError("--plot needs one .skecg file and its original.")

    def work(item: Item) -> Report:
        with (
            open_container(item.source()) as container,
            progress(container.header.n_chunks, item.path.name, "chunk") as bar,
        ):
            header = container.header
            copy = named(lazy_record(container, on_chunk=lambda _: bar.update()), header)
            report: Report = {
                "bytes": container.size,
                "cr": compression_ratio(copy, 8 * container.size),
            }
            if original is None:
                for _ in iter_blocks(copy):
                    pass
                return report
            reading = options | {"fs": options["fs"] or copy.leads[0].fs}
            comparisons = compare(read_input(_find_original(item, original), reading), copy)
            if plot:
                _save_plot(comparisons, plot, force)
        leads = [comparison.report() for comparison in comparisons]
        return report | {"leads": leads, "problem": broken_promise(header.target, leads)}

    return run_batch(items, work, _show, as_json)
