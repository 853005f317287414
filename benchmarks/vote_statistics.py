"""How often two conditions differ at the 5% level: when their clips are one system's, and at a gap of half a point.

python -m benchmarks.vote_statistics [--studies 1000]

The peer is a paired t-test over raters.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.real_data import real_data
from listening_test.analysis.statistics import difference
from listening_test.analysis.variance import GroupMeans
from listening_test.sample_size import MOS

Study = Callable[[np.random.Generator], pd.DataFrame]


def crowd(
    rng: np.random.Generator, n_raters: int, n_items: int, n_trials: int, gap: float, panels: int = 1
) -> pd.DataFrame:
    """Whole scores from 1 to 5, on clips drawn at random. With two panels, each hears one condition."""
    rater = np.repeat(np.arange(n_raters), n_trials)
    clip = np.concatenate([rng.permutation(2 * n_items // panels)[:n_trials] for _ in range(n_raters)])
    item, second = clip % n_items, clip // n_items if panels == 1 else rater % 2
    score = 3 + gap * (0.5 - second) + rng.normal(0, 0.43, n_raters)[rater]
    score += (
        rng.normal(0, MOS.item, (2, n_items))[second, item]
        + rng.normal(0, MOS.rater, (2, n_raters))[second, rater]
    )
    # Rounding adds its own variance.
    score += rng.normal(0, np.sqrt(MOS.vote**2 - 1 / 12), len(score))
    columns = {"rater": rater, "item": item, "condition": np.where(second, "b", "a")}
    return pd.DataFrame(columns | {"value": np.clip(score.round(), 1, 5), "weight": 1})


def split(rng: np.random.Generator, systems: list[pd.DataFrame]) -> pd.DataFrame:
    votes = systems[rng.integers(len(systems))]
    items = rng.permutation(votes["item"].unique())
    return votes.assign(condition=np.where(votes["item"].isin(items[::2]), "a", "b"))


def apart(rng: np.random.Generator, systems: list[pd.DataFrame], low: float, high: float) -> pd.DataFrame:
    means = np.array([votes["value"].mean() for votes in systems])
    gaps = means[:, None] - means
    a, b = rng.choice(np.argwhere((gaps >= low) & (gaps < high)))
    return pd.concat([systems[a].assign(condition="a"), systems[b].assign(condition="b")])


def studies() -> Iterator[tuple[str, Study, Study]]:
    folder = real_data() / "votes"
    # Half a point of a five-point scale is an eighth of its range.
    for name, file, gap in (("VCC 2020", "mos_vcc2020", 0.5), ("MUSHRA", "mushra_codec", 12.5)):
        votes = pd.read_csv(folder / f"{file}.csv").rename(columns={"score": "value"}).assign(weight=1)
        systems = [rows for _, rows in votes.groupby("condition")]
        yield name, partial(split, systems=systems), partial(apart, systems=systems, low=gap, high=1.2 * gap)
    for n_raters, n_items, panels in ((20, 40, 1), (50, 40, 1), (200, 40, 1), (200, 8, 1), (100, 40, 2)):
        drawn = partial(
            crowd, n_raters=n_raters, n_items=n_items, n_trials=min(40, 2 * n_items), panels=panels
        )
        name = f"simulated: {n_raters} raters{' in two panels' * (panels - 1)}, {n_items} items"
        yield name, partial(drawn, gap=0), partial(drawn, gap=0.5)


def p_values(votes: pd.DataFrame) -> tuple[float, float]:
    means = votes.groupby(["rater", "condition"])["value"].mean().unstack().dropna()
    with warnings.catch_warnings(action="ignore"):
        peer = stats.ttest_rel(means["a"], means["b"]).pvalue
    return difference(GroupMeans(votes, votes["condition"]), "a", "b")["p"], peer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--studies", type=int, default=1000)
    count, rng = parser.parse_args().studies, np.random.default_rng(100)
    print("| Votes | No difference: found | by the peer | Half a point: found | by the peer |")
    for name, *kinds in studies():
        shares = [
            np.mean(np.array([p_values(study(rng)) for _ in range(count)]) < 0.05, axis=0) for study in kinds
        ]
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in np.ravel(shares))} |", flush=True)


if __name__ == "__main__":
    main()
