"""`skecg tune`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from skecg._core.signals import Signals
from skecg._io import Opener
from skecg._records import crop, load
from skecg._signal.gaps import bridge_gaps
from skecg._targets import COMBINING_LIMITS, DEFAULT_TARGET
from skecg._utils.origins import Origin
from skecg._utils.staging import check_replaceable, make_folder, protecting, staged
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


def _leads_of(entry: Entry, options: dict[str, Any]) -> list[Signals]:
    """Return each lead by itself, with its gaps bridged."""
    try:
        record = load(crop(read_input(entry, options).record, 0, _SECONDS))
    except NoRecording as error:
        warn_of_no_recording(explain(error, entry.shown))
        return []
    leads = record.physical_leads()
    return [
        Signals([bridge_gaps(lead[None])[0][0]], [facts])
        for lead, facts in zip(leads.leads, leads.facts, strict=True)
        if not facts.has_codes
    ]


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
    read_target(options)  # It refuses a bad one. The search and the file take it as it was typed.
    given = {name: options[name] for name in (*COMBINING_LIMITS, "cr") if options[name] is not None}
    target = given or DEFAULT_TARGET
    limits: dict[str, Any] = {names.get(name, f"max_{name}"): x for name, x in target.items()}
    inventory = take_inventory(inputs)
    require_entries(inventory, inputs)
    output = output or "."
    path = Path(output, f"{method}.json") if names_folder(output) else Path(output)

    def work(_: Item) -> Report:
        check_replaceable(path, overwrite=force)
        origin = Origin.of(files)
        make_folder(path.parent, origin)
        leads = [lead for entry in inventory.entries for lead in _leads_of(entry, options)]
        if not leads:
            raise ValueError("There is no recording to search on.")
        search = RateDistortionSearch(
            PUBLISHED_METHODS[method](),
            n_trials=trials,
            random_state=seed,
            n_jobs=options["jobs"],
            **limits,
        ).fit(replace(Signals.of_records(leads), records=None))
        scores = {
            name: search.cv_results_[f"mean_test_{name}"][search.best_index_]
            for name in ("cr", "prdn", "prd", "max_error")
        }
        result = {
            "method": method,
            "params": search.best_params_,
            "target": given,
            "scores": scores,
        }
        with staged(path, overwrite=force, origin=origin) as draft:
            draft.write_text(json.dumps(result, indent=2) + "\n")
        return {"output": str(path), **result}

    line = "{output}: {method} with {params} gives CR {scores[cr]:.1f} at PRDN {scores[prdn]:.2f} %"
    files = [file for entry in inventory.entries for file in entry.files.parts]
    with protecting(files), Opener(read_options(options)) as opener:
        inventory.look_inside(opener, numbered=False)
        return conclude(work_through([Item(inputs[0], Path())], work), line.format_map, as_json)
