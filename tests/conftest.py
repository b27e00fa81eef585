import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests keep their builds apart from the user's, and between runs.
os.environ.setdefault("FXMODEM_CACHE", str(Path(__file__).parent.parent / "build" / "test-cache"))

# The tests already run one to a core. BLAS threads on top of that spend their time waiting for each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
