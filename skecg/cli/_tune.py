"""`skecg tune`."""

import json
from pathlib import Path
from typing import Any

from skecg._io import Opener
from skecg._records import Lead, crop, load
from skecg._signal.gaps import bridge_gaps
from skecg._targets import DEFAULT_TARGET
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.staging import check_replaceable, protecting, staged
from skecg.cli._batch import Report, conclude, explain, names_folder, work_through
from skecg.cli._compressed import Item
from skecg.cli._inventory import Entry, require_entries, take_inventory
from skecg.cli._settings import (
    PUBLISHED_METHODS,
    NoRecording,
    read_input,
    read_options,
    read_target,
    warn_of_no_recording,
)
from skecg.tuning import RateDistortionSearch

_SECONDS = 3600  # Chosen: what is used of each recording.


def _leads_of(entry: Entry, options: dict[str, Any]) -> list[Lead]:
    try:
        return load(crop(read_input(entry, options).record, 0, _SECONDS)).leads
    except NoRecording as error:
        warn_of_no_recording(explain(error, entry.shown))
        return []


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
    names = {"cr": "min_cr", "max_error": "max_error"}
    target = read_target(options) or DEFAULT_TARGET
    limits: dict[str, Any] = {names.get(name, f"max_{name}"): x for name, x in target.items()}
    inventory = take_inventory(inputs)
    require_entries(inventory, inputs)
    output = output or "."
    path = Path(output, f"{method}.json") if names_folder(output) else Path(output)

    def work(_: Item) -> Report:
        check_replaceable(path, overwrite=force)
        path.parent.mkdir(parents=True, exist_ok=True)
        leads = [lead for entry in inventory.entries for lead in _leads_of(entry, options)]
        if not leads:
            raise ValueError("There is no recording to search on.")
        pipeline = PUBLISHED_METHODS[method]()
        rates = {name: leads[0].fs for name in pipeline.get_params() if name.endswith("__fs")}
        search = RateDistortionSearch(
            pipeline.set_params(**rates),
            n_trials=trials,
            random_state=seed,
            n_jobs=options["jobs"],
            bits_per_sample=leads[0].adc_bits or BITS_PER_SAMPLE,
            fs=leads[0].fs,
            **limits,
        ).fit([bridge_gaps(lead.signal[None])[0][0] for lead in leads])
        scores = {
            name: search.cv_results_[f"mean_test_{name}"][search.best_index_]
            for name in ("cr", "prdn", "prd", "max_error")
        }
        result = {"method": method, "params": search.best_params_, "scores": scores}
        with staged(path, overwrite=force) as draft:
            draft.write_text(json.dumps(result, indent=2) + "\n")
        return {"output": str(path), **result}

    line = "{output}: {method} with {params} gives CR {scores[cr]:.1f} at PRDN {scores[prdn]:.2f} %"
    files = [file for entry in inventory.entries for file in entry.files.parts]
    with protecting(files), Opener(read_options(options)) as opener:
        inventory.look_inside(opener, numbered=False)
        return conclude(work_through([Item(inputs[0], Path())], work), line.format_map, as_json)
