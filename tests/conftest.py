import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests keep their builds apart from the user's, and between runs.
os.environ.setdefault("FXMODEM_CACHE", str(Path(__file__).parent.parent / "build" / "test-cache"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
