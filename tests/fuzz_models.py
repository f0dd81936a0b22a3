"""Load mutated model files and decode mutated packets, with their checks repaired.

    python -m tests.fuzz_models COUNT SEED

Anything but a result or a CorruptFileError ends the run, as does a case that takes a minute.
"""

import faulthandler
import json
import random
import sys
import tempfile
import warnings
import zlib
from collections import Counter
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

import skecg
from skecg._compressor.packets import PacketFormat
from skecg._core.shared import models_bytes, read_models
from skecg._entropy.fields import Reader, Writer
from skecg._utils.spec import MODEL_MAGIC, PACKET_CHECK_BYTES
from tests.fixtures.make import MODEL
from tests.fuzz import mutate

START = len(MODEL_MAGIC) + 1
ODD_VALUES = (
    None,
    True,
    -1,
    0,
    2**70,
    1e999,
    "x",
    [],
    [[]],
    [0, 0, 0],
    {},
    {"stage": 1, "params": 1},
)


def model_file(settings, models):
    out = Writer()
    out.raw(MODEL.read_bytes()[:START])
    out.blob(settings)
    out.blob(models)
    return out.getvalue() + zlib.crc32(out.getvalue()).to_bytes(4, "little")


def with_odd_value(content, rng):
    """JSON with one value replaced, at any depth."""
    if not (content and isinstance(content, dict | list)) or rng.random() < 0.1:
        return rng.choice(ODD_VALUES)
    changed = content.copy()
    key = rng.choice(list(content) if isinstance(content, dict) else range(len(content)))
    changed[key] = with_odd_value(content[key], rng)
    return changed


def with_odd_array(models, rng):
    """The models with one array of another shape or with extreme values, or in another order."""
    models = list(models)
    number = rng.randrange(len(models))
    name = rng.choice(fields(models[number])).name
    values = getattr(models[number], name).copy()
    match rng.choice(["value", "value", "all", "cut", "axis", "order"]):
        case "value":
            values.flat[rng.randrange(values.size)] = rng.choice([-1, 1]) << rng.randrange(59)
        case "all":
            values[:] = rng.choice([0, 1, -1, 2**21, 2**29, 2**32 - 1, 2**58, -(2**58)])
        case "cut":
            values = values.take(range(rng.randrange(2)), rng.randrange(values.ndim), mode="wrap")
        case "axis":
            values = rng.choice([values.ravel(), values[..., None], values.T])
        case "order":
            rng.shuffle(models)
            return models[rng.randrange(2) :]
    models[number] = replace(models[number], **{name: values})
    return models


def run(count, seed):
    source = Reader(MODEL.read_bytes()[START:])
    settings, data = source.blob(), source.blob()
    models = read_models(data)
    packets = np.load(MODEL.with_suffix(".npz"))["packets"]
    bodies = [bytes.fromhex(packet)[:-PACKET_CHECK_BYTES] for packet in packets]
    assert model_file(settings, data) == MODEL.read_bytes()
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="error"):
        path = Path(folder, "fuzzed.skmodel")
        for number in range(count):
            rng = random.Random(f"{seed}/{number}")
            parts = [settings, data]
            body = rng.choice(bodies)
            match rng.choice(["packet", "packet", "bytes", "settings", "arrays", "arrays"]):
                case "packet":
                    body = mutate(body, rng, bodies)
                case "bytes":
                    which = rng.randrange(2)
                    parts[which] = mutate(parts[which], rng, parts)
                case "settings":
                    parts[0] = json.dumps(with_odd_value(json.loads(settings), rng)).encode()
                case "arrays":
                    parts[1] = models_bytes(with_odd_array(models, rng))
            path.write_bytes(model_file(*parts))
            faulthandler.dump_traceback_later(60, exit=True)
            try:
                codec = skecg.load_model(path)
                codec.decode(
                    PacketFormat(codec.stages().models, codec._window_shape)._with_check(body)
                )
                outcomes["decoded"] += 1
            except skecg.CorruptFileError:
                outcomes["refused"] += 1
            except BaseException as error:
                error.add_note(f"Mutation {number} of seed {seed}")
                raise
    faulthandler.cancel_dump_traceback_later()
    print(dict(outcomes))


if __name__ == "__main__":
    run(*map(int, sys.argv[1:3]))
