"""Fuse each bundle into a score, trusting each path as far as the plan says it is in time.

python examples/consumer.py mqtt://HOST:PORT
"""

import asyncio
import sys

from gate import Bundle, bundles


def score(bundle: Bundle) -> float:
    """The share of the evidence that is here. Missing a reliable path says more against."""
    present = [message.path for message in bundle.messages]
    weights = {path: bundle.reliability.get(path, 1.0) for path in present + bundle.missing}
    return sum(weights[path] for path in present) / sum(weights.values())


async def main(url: str) -> None:
    async with bundles(url) as stream:
        print("listening", file=sys.stderr)
        async for bundle in stream:
            readings = {message.path: message.data for message in bundle.messages}
            print(f"{score(bundle):.3f} {readings}", flush=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
