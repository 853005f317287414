"""What a decoder would score that reads the time since a block began, where blocks repeat one word order."""

from functools import cached_property

from decoding.data.example import Example
from evaluation.controls.from_order import FromOrder
from evaluation.data.repeated_order import RepeatedOrder


class PositionInBlock(FromOrder):
    name, description = (
        "position_in_block",
        "the speech of a training trial at the same position in its block",
    )

    @cached_property
    def _order(self) -> RepeatedOrder:
        return RepeatedOrder(self.context.evidence)

    def order_names_labels(self) -> bool:
        return self._order.names_labels

    def donor(self, example: Example) -> Example:
        return self._order.at_same_position[example]
