"""`skecg tune`."""

import json
from pathlib import Path
from typing import Any

from skecg._compressor.estimator import ECGCompressor
from skecg._compressor.target import COMBINING_LIMITS
from skecg._core.lazy import crop, load
from skecg._core.signals import Signals
from skecg._signal.resampling import bridge_gaps
from skecg._utils.origins import Origin
from skecg._utils.staging import check_replaceable, make_folder, protecting, staged
from skecg.base import Transformer
from skecg.cli._batch import Report, conclude, explain, names_folder, work_through
from skecg.cli._compressed import Item
from skecg.cli._inventory import Entry, require_entries, take_inventory
from skecg.cli._settings import (
    NoRecording,
    make_method,
    read_input,
    read_options,
    read_target,
    warn_of_no_recording,
)
from skecg.io._foreign.reading import Opener
from skecg.tuning import RateDistortionSearch

_SECONDS = 600  # What is used of each recording.


def _leads_of(entry: Entry, options: dict[str, Any]) -> list[Signals]:
    """Return the waveforms that share a rate and a length, with their gaps bridged."""
    try:
        record = load(crop(read_input(entry, options).record, 0, _SECONDS))
    except NoRecording as error:
        warn_of_no_recording(explain(error, entry.shown))
        return []
    leads = record.physical_leads()
    groups: dict[Any, Signals] = {}
    for lead, facts in zip(leads.leads, leads.facts, strict=True):
        if not facts.has_codes:
            group = groups.setdefault((facts.fs, len(lead)), Signals([], []))
            group.leads.append(bridge_gaps(lead[None])[0][0])
            group.facts.append(facts)
    return list(groups.values())


def run(
    inputs: list[Path],
    output: str | None,
    method: str,
    trials: int,
    seed: int,
    force: bool,
    as_json: bool,
    **options: Any,
) -> int:
    read_target(options)  # It refuses a bad one. The search and the file take it as it was typed.
    given = {name: options[name] for name in (*COMBINING_LIMITS, "cr") if options[name] is not None}
    inventory = take_inventory(inputs)
    require_entries(inventory, inputs)
    output = output or "."
    path = Path(output, f"{method}.json") if names_folder(output) else Path(output)

    def work(_: Item) -> Report:
        check_replaceable(path, overwrite=force)
        origin = Origin.of(files)
        make_folder(path.parent, origin)
        records = [group for entry in inventory.entries for group in _leads_of(entry, options)]
        if not records:
            raise ValueError("There is no recording to search on.")
        codec = ECGCompressor(pipeline=make_method(method), **given)
        search = RateDistortionSearch(
            codec, n_trials=trials, random_state=seed, n_jobs=options["jobs"]
        ).fit(records)
        params = {
            name.removeprefix("pipeline__"): value
            for name, value in search.best_params_.items()
            if not isinstance(value, Transformer)  # A stage that is kept.
        }
        scores = {
            name: search.cv_results_[f"mean_test_{name}"][search.best_index_]
            for name in ("cr", "prdn", "prd", "max_error")
        }
        result = {"method": method, "params": params, "target": given, "scores": scores}
        with staged(path, overwrite=force, origin=origin) as draft:
            draft.write_text(json.dumps(result, indent=2) + "\n")
        return {"output": str(path), **result}

    line = "{output}: {method} with {params} gives CR {scores[cr]:.1f} at PRDN {scores[prdn]:.2f} %"
    files = [file for entry in inventory.entries for file in entry.files.parts]
    with protecting(files), Opener(read_options(options)) as opener:
        inventory.look_inside(opener, numbered=False)
        return conclude(work_through([Item(inputs[0], Path())], work), line.format_map, as_json)
