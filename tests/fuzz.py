"""Decode mutated files, with their checksums repaired so that the decoders are reached.

    make fuzz                        # 100,000 files, with numba's bounds checks on
    python -m tests.fuzz COUNT SEED

Anything but a result or a CorruptFileError ends the run, as does a file that takes a minute.
"""

import faulthandler
import io
import random
import sys
import tempfile
import time
import warnings
from collections import Counter

import skecg
from skecg._entropy.fields import Writer
from skecg._format.container import Container, frame_chunk, seal
from skecg._format.header import Attached
from skecg._utils.spec import MAGIC, VERSION
from tests.fixtures.make import FOLDER


def take_apart(data):
    """The header's fields, as the present version writes them, then each chunk's payload."""
    container = Container(io.BytesIO(data))
    count = container.header.n_chunks + bool(container.header.attached)
    return [container.header.tobytes(), *map(container.payload, range(count))]


def put_together(parts):
    out = Writer()
    out.raw(MAGIC + bytes([VERSION]))
    out.blob(parts[0])
    head = seal(out.getvalue())
    return head + b"".join(frame_chunk(head, index, part) for index, part in enumerate(parts[1:]))


def mutate(data, rng, others):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 5])):
        # Half of the changes fall among the first fields, which steer all that follows.
        place = rng.randrange(min(len(data), rng.choice([48, 10**9])) + 1)
        here = slice(place, place + 1)
        match rng.choice(
            ["bit", "bit", "bit", "byte", "byte", "edge", "huge", "drop", "splice", "noise"]
        ):
            case "bit":
                data[here] = [byte ^ 1 << rng.randrange(8) for byte in data[here]]
            case "byte":
                data[here] = rng.randbytes(1)
            case "edge":
                data[here] = [rng.choice([0, 1, 2, 127, 128, 255])]
            case "huge":
                data[here] = b"\xff" * rng.randrange(1, 9) + bytes([rng.randrange(128)])
            case "drop":
                del data[place : place + rng.choice([1, 4, 10**9])]
            case "splice":
                data[place:] = rng.choice(others)[rng.randrange(24) :]
            case "noise":
                size = min(rng.randrange(200), len(data) - place)
                data[place : place + size] = rng.choice(
                    [rng.randbytes(size), bytes(size), b"\xff" * size]
                )
    return bytes(data)


def decode(data):
    """All that a file holds."""
    if Container(io.BytesIO(data)).header.attached == Attached.FILES:
        with tempfile.TemporaryDirectory() as folder:
            skecg.restore(data, folder)
    else:
        skecg.decompress(data)


def run(count, seed):
    paths = sorted([*FOLDER.glob("v*/*.skecg"), *FOLDER.glob("v*/archives/*")])
    files = [take_apart(path.read_bytes()) for path in paths]
    for parts in files:  # Compiles the kernels, and shows that the repair works.
        decode(put_together(parts))
    payloads, outcomes, slowest = [parts[1] for parts in files], Counter(), 0.0
    warnings.simplefilter("error")
    for number in range(count):
        rng, parts = random.Random(f"{seed}/{number}"), list(files[number % len(files)])
        which = 0 if rng.random() < 0.1 else rng.randrange(1, len(parts))
        parts[which] = mutate(parts[which], rng, payloads)
        faulthandler.dump_traceback_later(60, exit=True)
        start = time.perf_counter()
        try:
            decode(put_together(parts))
            outcomes["decoded"] += 1
        except skecg.CorruptFileError:
            outcomes["refused"] += 1
        except BaseException as error:
            error.add_note(f"Mutation {number} of seed {seed}: {put_together(parts).hex()[:400]}")
            raise
        slowest = max(slowest, time.perf_counter() - start)
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{outcomes['decoded']} decoded, {outcomes['refused']} refused; the slowest took "
        f"{slowest:.2f} s"
    )


if __name__ == "__main__":
    run(*map(int, sys.argv[1:]))
