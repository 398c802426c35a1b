"""Sites to plan, and ways to read what the commands make of them."""

import re
from pathlib import Path
from random import Random
from xml.etree import ElementTree

from planner import Cell, Hop, Model, Retries
from planner import Path as ModelPath
from tests.support import EXAMPLES

LIGHTNING = EXAMPLES / "lightning.toml"
CELL = Cell(radius_m=100, frame_ms=10)


def edited(old, new):
    """Write the lightning site with one change into the current folder."""
    text = LIGHTNING.read_text("utf-8")
    assert old in text
    Path("site.toml").write_text(text.replace(old, new, 1), "utf-8")
    return "site.toml"


def random_model(seed):
    """One to five paths, whose drops sum to less than 0.04."""
    random = Random(seed)

    def link():
        return random.uniform(0, 0.2), random.randint(4, 8)

    def span():
        return tuple(sorted(random.uniform(0, 150) for _ in range(2)))

    def path(name):
        shared = {"signal_speed": random.choice([300, 1500]), "backhaul_ms": random.choice([0, 7])}
        if random.random() < 0.2:
            return ModelPath(name, direct=True, **shared)
        hops = [Hop(*link(), span()) for _ in range(random.randint(0, 2))]
        uplink = {"request": Retries(*link()), "packet": Retries(*link())}
        return ModelPath(name, compute_ms=span(), hops=hops, **uplink, **shared)

    cell = Cell(radius_m=random.uniform(10, 300), frame_ms=random.choice([0.5, 4, 10, 22]))
    return Model(cell, [path(f"p{n}") for n in range(random.randint(1, 5))])


def rows(text):
    """The cells of each line of printed tables."""
    return [re.split(r" {2,}", line.strip()) for line in text.splitlines()]


def svg_texts(file):
    return [text.text for text in ElementTree.parse(file).iterfind(".//{*}text")]
