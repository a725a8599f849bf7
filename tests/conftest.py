import os
import warnings
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=10,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_deprecation_of_dependencies():
    """python-control and pyMOR assign to an array's shape, which NumPy 2.5 deprecates.

    This takes precedence over the marks by which a test turns all warnings into errors.
    """
    warnings.filterwarnings("ignore", "Setting the shape on a NumPy array", DeprecationWarning)


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark models that CONTROLMR_DATA names."""
    folder = os.environ.get("CONTROLMR_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set CONTROLMR_DATA to the folder of benchmark models")
    return Path(folder)
