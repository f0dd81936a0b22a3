import gc
import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

from skecg.datasets import make_ecg
from tests.startup import sitecustomize

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure():
    """Have each Python that a test starts run `sitecustomize`, as this one has by importing it."""
    folders = [os.path.dirname(sitecustomize.__file__), os.environ.get("PYTHONPATH")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, folders))


def pytest_collection_finish():
    """Never look through all modules and tests again for garbage."""
    gc.freeze()


@pytest.fixture(scope="session")
def ecg():
    """Thirty read-only seconds at 360 Hz, in mV."""
    x = make_ecg(30, random_state=0)
    x.flags.writeable = False
    return x


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")
