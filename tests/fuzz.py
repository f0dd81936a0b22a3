"""Decode mutated files, with their checksums repaired so that the decoders are reached.

    make fuzz                        # 100,000 files, with numba's bounds checks on
    python -m tests.fuzz COUNT SEED [--batches]

Anything but a result or a CorruptFileError ends the run, as does a file that takes a minute. With
--batches, whatever the compiled reader of batches takes has to decode to the same values.
"""

import faulthandler
import random
import sys
import tempfile
import time
import warnings
from collections import Counter

import numpy as np

import skecg
from skecg._entropy.fields import Writer
from skecg._utils.checksums import checksum_of, with_checksum
from skecg._utils.spec import CHUNK_MARKER, ENTRY_MARKER, MAGIC, VERSION
from skecg.io._container.chunks import CodedChunk, Extent
from skecg.io._container.container import open_container
from skecg.io._container.envelopes import Place, envelope, find_envelopes, write_index
from skecg.io._container.header import Attached
from skecg.io._container.usual_chain import restore_usual
from tests.fixtures.make import FOLDER


def take_apart(data):
    """The header's fields, as the present version writes them, then each chunk's payload."""
    with open_container(data) as container:
        files = [container.files().payload] if container.header.attached else []
        models = [chunk.model for chunk in container.coded_chunks()]
        return [container.header.tobytes(), *models, *files]


def framed_header(fields):
    out = Writer()
    out.raw(MAGIC + bytes([VERSION]))
    out.blob(fields)
    return with_checksum(out.getvalue())


def put_together(parts):
    head = framed_header(parts[0])
    seed = checksum_of(head)
    return head + b"".join(
        envelope(CHUNK_MARKER, i, part, seed) for i, part in enumerate(parts[1:])
    )


def extent_fields(extent):
    out = Writer()
    for value in (extent.start, extent.stop - extent.start, extent.block_length):
        out.uint(value)
    return out.getvalue()


class Indexed:
    """A file with an index: its header, the pieces of each chunk, and its journal's entries."""

    def __init__(self, data):
        with open_container(data) as container:
            self.header = container._stored_header
            self.chunks = list(container.coded_chunks())
            seed = self.header.journal_seed
            self.entries = (
                list(find_envelopes(container.source, 0, ENTRY_MARKER, seed)) if seed else []
            )
        self.parts = [self.header.tobytes()]
        for chunk in self.chunks:
            self.parts += [extent_fields(chunk.extent), chunk.model, *chunk.pieces()]
        self.parts += [entry.payload for entry in self.entries]

    def put_together(self, parts):
        parts = iter(parts)
        head = framed_header(next(parts))
        seed = checksum_of(head)
        chunks, places = [], []
        for number, old in enumerate(self.chunks):
            extent, model, events = next(parts), next(parts), next(parts)
            new = CodedChunk(Extent(0, 0, 0), model, [next(parts) for _ in old.blocks], events)
            framed = envelope(CHUNK_MARKER, number, extent + new.fields()[3:], seed)
            chunks.append(b"".join([framed, *new.pieces()]))
            sizes = 0, len(framed) + len(events), len(chunks[-1])
            places.append(Place(number, *old.extent[:2], *sizes, checksum_of(framed)))
        index = write_index(places, seed)
        if not self.header.is_live:
            return b"".join([head, *chunks, index])
        seed = self.header.journal_seed
        entries = [envelope(ENTRY_MARKER, old.number, next(parts), seed) for old in self.entries]
        return b"".join([head, index, *chunks, *entries])


def parts_and_assembly(data):
    with open_container(data) as container:
        if not container.header.is_indexed:
            return take_apart(data), put_together
    indexed = Indexed(data)
    return indexed.parts, indexed.put_together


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
    with open_container(data) as container:
        header = container.header
    if header.attached == Attached.FILES:
        with tempfile.TemporaryDirectory() as folder:
            skecg.restore(data, folder)
    else:
        skecg.decompress(data)


def compare_with_batches(data):
    """Whether the compiled reader takes the file. It may take only what `Chain` decodes alike."""
    with open_container(data) as container:
        header = container.header
        if header.is_indexed or header.n_chunks != 1 or len(header.groups()) != 1:
            return False
        chunk = container.chunk(0)
        compiled = restore_usual(chunk.model, len(header.leads), header.leads[0].length)
        if compiled is None:
            return False
        try:
            expected = list(chunk.decode(0, 0).values())
        except skecg.CorruptFileError as error:
            raise AssertionError("The compiled reader takes what Chain refuses.") from error
    np.testing.assert_array_equal(compiled, expected)
    return True


def run(count, seed, batches=False):
    paths = sorted([*FOLDER.glob("v*/*.skecg"), *FOLDER.glob("v*/archives/*")])
    paths += [path for path in paths if "blocks" in path.stem] * 2  # They have the most parts.
    files = [parts_and_assembly(path.read_bytes()) for path in paths]
    for parts, assemble in files:  # Compiles the kernels, and shows that the repair works.
        decode(assemble(parts))
        if batches:
            compare_with_batches(assemble(parts))
    payloads, outcomes, slowest = [max(parts[1:], key=len) for parts, _ in files], Counter(), 0.0
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", ".* was never closed")
    for number in range(count):
        rng = random.Random(f"{seed}/{number}")
        parts, assemble = files[number % len(files)]
        parts = list(parts)
        weights = [len(part) ** 0.5 + 1 for part in parts[1:]]
        which = 0 if rng.random() < 0.1 else rng.choices(range(1, len(parts)), weights)[0]
        parts[which] = mutate(parts[which], rng, payloads)
        faulthandler.dump_traceback_later(60, exit=True)
        start = time.perf_counter()
        try:
            if batches:
                outcomes["compared"] += compare_with_batches(assemble(parts))
            decode(assemble(parts))
            outcomes["decoded"] += 1
        except skecg.CorruptFileError:
            outcomes["refused"] += 1
        except BaseException as error:
            error.add_note(f"Mutation {number} of seed {seed}: {assemble(parts).hex()[:400]}")
            raise
        slowest = max(slowest, time.perf_counter() - start)
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{outcomes['decoded']} decoded, {outcomes['refused']} refused; the slowest took "
        f"{slowest:.2f} s; {outcomes['compared']} were decoded as a batch too"
    )


if __name__ == "__main__":
    run(*map(int, sys.argv[1:3]), batches="--batches" in sys.argv)
