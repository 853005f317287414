"""What a decoder would score that reads the time of a trial alone."""

from functools import cached_property

from decoding.data.example import Example
from evaluation.controls.from_order import FromOrder
from evaluation.data.label_order import LabelOrder


class RecordingOrder(FromOrder):
    name, description = "recording_order", "the speech of the training trial recorded nearest in time"

    @cached_property
    def _order(self) -> LabelOrder:
        return LabelOrder(self.context.evidence)

    def order_names_labels(self) -> bool:
        return self._order.names_labels

    def donor(self, example: Example) -> Example:
        return self._order.nearest[example][0]
