"""How fully a scan's rays show a region."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Completeness:
    lacking: float = 0.0
    """The share of the region that is seen from fewer directions than the middle of the field."""
    missing_deg: float = 0.0
    """The most that a point lacks of the half turn."""
    cut_off: float = 0.0
    """The share of the region's detector rows that end within the object's shadow."""

    @property
    def is_undetermined(self) -> bool:
        """Whether the data can tell neither much of the region nor what lies around it."""
        return self.lacking > 0.25 and self.cut_off > 0

    @property
    def warnings(self) -> list[str]:
        said = []
        if self.lacking:
            said.append(
                f"{max(self.lacking, 0.01):.0%} of the box lacks views, by up to "
                f"{self.missing_deg:.0f} of 180 degrees, as it lies outside the scan's field. "
                "Edges along the missing rays are lost there, and values may be far off."
            )
        if self.is_undetermined:
            said.append(
                "the sample is wider than the scan's field too, so the data cannot decide the "
                "box, and its misfit proves nothing. Expect no more than --solver fbp shows."
            )
        elif self.cut_off > 0.75:
            said.append(
                "the sample is wider than the scan's field, so its values are uncertain, and may "
                "be too high or shade slowly across the box; edges are not affected."
            )
        elif self.cut_off:
            said.append(
                "something wider than the scan's field, such as a turntable or a holder, lies on "
                "some of the box's rays; distrust dark or bright bands at that end of the box."
            )
        return said
