"""The rules of the three gates, checked the slow and obvious way from inputs and outputs alone."""

from collections import Counter
from itertools import combinations

from gate import Bundle, Drop


def precedes(a, b):
    """Whether a happened before b, by either clock."""
    if a.data == b.data:
        return False
    by_vector = a.vc and b.vc and a.vc[a.node] <= b.vc.get(a.node, 0)
    return bool(by_vector or (a.hlc and b.hlc and a.path == b.path and a.hlc < b.hlc))


class Laws:
    def __init__(self, settings, trace, outcomes):
        self.settings = settings
        self.paths = {path.name: path for path in settings.paths}
        self.trace = trace
        self.outcomes = outcomes
        self.bundles = [o for o in outcomes if isinstance(o, Bundle)]
        self.drops = [o for o in outcomes if isinstance(o, Drop)]
        self.delivered = [m for bundle in self.bundles for m in bundle.messages]

    def check(self):
        self.accounting()
        self.usefulness()
        self.simultaneity()
        self.causal_order()
        self.drops_have_cause()
        if self.settings.anchor is None and self.settings.proxy == "best":
            self.promptness()

    def low(self, m):
        return m.ts - self.paths[m.path].lag[1]

    def high(self, m):
        return m.ts - self.paths[m.path].lag[0]

    def agree(self, messages):
        return max(map(self.low, messages)) - min(map(self.high, messages)) <= self.settings.window

    def event_time(self, messages):
        best = min(min(self.high(m), m.arrival) for m in messages)
        if self.settings.proxy == "best":
            return best
        return min(best, max(map(self.low, messages)) - self.settings.clock_error)

    def accounting(self):
        left = Counter(m.data for m in self.delivered + self.drops)
        assert left == Counter(message.data for _, message in self.trace)
        assert len({m.data for m in self.delivered}) == len(self.delivered)
        assert len({bundle.id for bundle in self.bundles}) == len(self.bundles)

    def usefulness(self):
        times = [bundle.released_at for bundle in self.bundles]
        assert times == sorted(times)
        for bundle in self.bundles:
            assert bundle.event_time == self.event_time(bundle.messages)
            for m in bundle.messages:
                assert m.ts - m.arrival <= self.settings.max_future
                assert m.arrival <= bundle.released_at
                assert bundle.released_at <= min(self.high(m), m.arrival) + self.settings.horizon

    def simultaneity(self):
        required = [name for name, path in self.paths.items() if path.required]
        for bundle in self.bundles:
            present = {m.path for m in bundle.messages}
            assert bundle.missing == [name for name in required if name not in present]
            assert bundle.complete == (not bundle.missing)
            singles = [m for m in bundle.messages if not self.paths[m.path].many]
            assert len({m.path for m in singles}) == len(singles)
            ids = {m.event for m in singles} - {None}
            assert len(ids) <= 1
            assert ids or not singles or self.agree(singles)
            group, start = -1, None
            for m in sorted(bundle.messages, key=lambda m: m.ts):
                if start is None or m.ts - start > self.settings.window:
                    group, start = group + 1, m.ts
                assert m.group == group

    def causal_order(self):
        for earlier, later in combinations(self.delivered, 2):
            assert not precedes(later, earlier)
        for bundle in self.bundles:
            for m in bundle.messages:
                causes = {a.path for a in bundle.messages if a.path != m.path and precedes(a, m)}
                assert set(m.after) == causes

    def drops_have_cause(self):
        horizon = self.settings.horizon
        for at, drop in enumerate(self.outcomes):
            if isinstance(drop, Bundle):
                continue
            before = [b for b in self.outcomes[:at] if isinstance(b, Bundle)]
            match drop.reason:
                case "stale":
                    assert drop.arrival > self.event_time([drop]) + horizon or any(
                        drop.arrival > b.event_time + horizon
                        and drop.path not in {m.path for m in b.messages}
                        and (
                            self.agree(
                                [drop, *(m for m in b.messages if not self.paths[m.path].many)]
                            )
                            or drop.event in {m.event for m in b.messages} - {None}
                        )
                        for b in before
                    )
                case "overtaken":
                    assert any(precedes(drop, m) for b in before for m in b.messages)
                case "future":
                    assert drop.ts - drop.arrival > self.settings.max_future
                case "duplicate":
                    assert sum(t <= drop.arrival and m.data == drop.data for t, m in self.trace) > 1
                case reason:
                    assert reason == "unmatched"
                    assert self.settings.anchor not in (None, drop.path)

    def promptness(self):
        """A bundle leaves when it is ready and no later; else when it, or a consequence, is due."""
        settings = self.settings
        for at, bundle in enumerate(self.bundles):
            deadline = bundle.event_time + settings.horizon
            quorum = settings.quorum
            enough = len(bundle.messages) >= quorum if quorum else bundle.complete
            if enough and settings.release == "complete":
                assert bundle.released_at <= self.free_at(bundle) or self.may_be_split(bundle)
                if not any(m.gap for m in bundle.messages):
                    continue
            together = [b for b in self.bundles[at:] if b.released_at == bundle.released_at]
            forced = any(m.vc or m.hlc for b in together for m in b.messages) and any(
                b.event_time + settings.horizon == b.released_at
                for b in self.bundles
                if b.released_at == bundle.released_at
            )
            assert bundle.released_at == deadline or forced

    def may_be_split(self, part):
        """Whether a later bundle could be the rest of this one, with a cycle through others."""

        def leads(first, second):
            return any(precedes(a, b) for a in first.messages for b in second.messages)

        later = self.bundles[self.bundles.index(part) + 1 :]
        return any(
            not {m.path for m in rest.messages} & {m.path for m in part.messages}
            and min(m.arrival for m in rest.messages) <= part.released_at
            and any(leads(part, other) for other in later[:at])
            and any(leads(other, rest) for other in later[:at])
            for at, rest in enumerate(later)
        )

    def free_at(self, bundle):
        """When its last member had come and its last precursor had gone; late if one never came."""
        gone = {m.data: b.released_at for b in self.bundles for m in b.messages}
        for drop in self.drops:
            gone.setdefault(drop.data, drop.arrival)
        inside = {m.data for m in bundle.messages}
        sent = {m.data: m for _, m in self.trace}.values()
        times = [m.arrival for m in bundle.messages]
        for m in bundle.messages:
            precursors = [p for p in sent if precedes(p, m)]
            if m.vc and len(precursors) < sum(m.vc.values()) - 1:
                return bundle.event_time + self.settings.horizon
            times += [gone[p.data] for p in precursors if p.data not in inside]
        return max(times)
