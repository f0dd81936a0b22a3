"""`skecg tune`."""

import json
from pathlib import Path
from typing import Any

from skecg._signal.gaps import bridge_gaps
from skecg._targets.target import DEFAULT
from skecg._utils.defaults import BITS_PER_SAMPLE
from skecg._utils.staging import check_replaceable, staged
from skecg.cli._batch import (
    Item,
    Report,
    find_files,
    names_folder,
    read_input,
    read_target,
    run_batch,
)
from skecg.cli._compress import make_method
from skecg.io._lazy import crop, load
from skecg.tuning import RateDistortionSearch

_SECONDS = 3600  # Of each recording.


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
    target = read_target(options) or DEFAULT
    limits: dict[str, Any] = {names.get(name, f"max_{name}"): x for name, x in target.items()}
    items, output = find_files(inputs), output or "."
    path = Path(output, f"{method}.json") if names_folder(output) else Path(output)

    def work(_: Item) -> Report:
        check_replaceable(path, overwrite=force)
        path.parent.mkdir(parents=True, exist_ok=True)
        leads = [
            lead
            for item in items
            for lead in load(crop(read_input(item.path, options).record, 0, _SECONDS)).leads
        ]
        pipeline = make_method(method)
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
    return run_batch([Item(inputs[0], Path())], work, line.format_map, as_json)
