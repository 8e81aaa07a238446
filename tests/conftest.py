import os
import sys

import pytest
from hypothesis import settings
from support import WINE

import ordmod

# The workers of a parallel run start later; their BLAS threads would compete for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--spellings", type=int, default=0, help="seeds for test_contract_spellings.py")
    parser.addoption(
        "--every-combination", action="store_true", help="the whole grid of test_combinations.py"
    )


@pytest.fixture
def wine():
    """The wine data as read_csv would give them."""
    return ordmod.datasets.load_wine().astype({"rating": int})


@pytest.fixture(scope="session")
def base():
    return ordmod.cumlogit(WINE, ordmod.datasets.load_wine()).fit()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
