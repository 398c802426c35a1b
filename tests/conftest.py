import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import SHARED, unavailable

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets, which lies beside the repository."""
    if not (SHARED / "data").is_dir():
        unavailable("the public data sets are not in ../shared/data")
    return SHARED / "data"


@pytest.fixture
def twi(tmp_path):
    """Run the `twi` command in a scratch folder, and check its exit status."""

    def run(*args, status=0, env=None, **options):
        result = subprocess.run(
            [sys.executable, "-m", "twi", *map(str, args)],
            cwd=tmp_path,
            env=os.environ | {"COLUMNS": "160"} | (env or {}),
            capture_output=True,
            encoding="utf-8",
            **options,
        )
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result

    return run
