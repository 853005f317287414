"""Which of MNE's standard montages a cap's channel names belong to."""

from collections.abc import Iterable

TEN_FIVE = "colin27_1005"
# BioSemi names bundles of 32 by letter. The same name is another place on each size of cap.
_BIOSEMI_BY_LAST_BUNDLE = {"d": "biosemi128", "e": "biosemi160", "h": "biosemi256"}


def standard_montage(names: Iterable[str]) -> str | None:
    """None for a lettered cap of another size. Its C3, like any lettered cap's, is not the 10-20 system's."""
    folded = {name.casefold() for name in names}
    if not {"a3", "b1"} <= folded:
        return TEN_FIVE
    last = max(bundle for bundle in "abcdefgh" if bundle == "b" or f"{bundle}20" in folded)
    return _BIOSEMI_BY_LAST_BUNDLE.get(last)
