"""Fuzz one reader with atheris, from the root of a checkout. `make fuzz` runs both.

    python -m fuzz decoder --seconds 60
    python -m fuzz traces --seconds 60

An input that breaks a rule is saved as crash-* in the temporary folder. Add it to the target's
FINDINGS, which the test suite runs.
"""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

import atheris

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("target", choices=["decoder", "traces"])
parser.add_argument("--seconds", type=int, default=60)
args = parser.parse_args()

with atheris.instrument_imports(include=["gate"]):
    target = importlib.import_module(f"fuzz.{args.target}")

corpus = Path(tempfile.gettempdir(), f"twi-fuzz-{args.target}")  # kept, so runs build on each other
corpus.mkdir(exist_ok=True)
for number, seed in enumerate(target.SEEDS + target.FINDINGS):
    (corpus / f"seed-{number}").write_bytes(seed)
limits = [f"-max_total_time={args.seconds}", "-max_len=1024", "-timeout=5", "-rss_limit_mb=1024"]
atheris.Setup(
    [sys.argv[0], str(corpus), f"-artifact_prefix={corpus.parent}/", *limits], target.check
)
atheris.Fuzz()
